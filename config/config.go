// Package config holds the settings of a luagate proxy. Each field is also a
// flag, a LUAGATE_* variable and a key of the configuration file.
package config

import "time"

// Config is all the settings. Start from Default: fields may be added, and
// their zero values need not be valid.
type Config struct {
	Listen   []string `group:"Basics" placeholder:"ADDR" default:"127.0.0.1:6380" help:"Where clients connect: HOST:PORT or unix:///PATH. Repeatable. Default: ${default}."`
	Upstream string   `group:"Basics" placeholder:"URL" help:"The server behind luagate: redis://[USER:PASSWORD@]HOST:PORT, rediss://..., unix:///PATH, redis+sentinel://HOST:PORT,HOST:PORT/NAME or HOST:PORT. Without it, luagate starts a private redis-server."`
	StateDir string   `group:"Basics" placeholder:"DIR" help:"Keeps scripts, functions, recordings and the private server's data. Default: ./luagate-data with a private server, else none."`

	BusyReplyThreshold Duration `group:"Scripts" placeholder:"TIME" default:"5s" help:"How long a script may run before those who wait for it get BUSY; 0 for ever. Default: ${default}."`
	ScriptTimeout      Duration `group:"Scripts" placeholder:"TIME" help:"Ends a script that runs for longer and has sent no write, with nothing applied. Default: off."`
	BusyScope          string   `group:"Scripts" placeholder:"slots|server" default:"slots" help:"Who gets BUSY: those who need the script's slots, or everyone as in Redis. Default: ${default}."`
	Determinism        string   `group:"Scripts" placeholder:"effects|strict" default:"effects" help:"The rules of Redis 5 and later, or those of Redis 4. Default: ${default}."`
	Dialect            string   `group:"Scripts" placeholder:"NAME" default:"auto" help:"Whose Lua scripts get: the upstream's with auto, or that of redis-7.0, redis-7.2, redis-7.4 or valkey-8. Default: ${default}."`
	KeyPolicy          string   `group:"Scripts" placeholder:"any|same-slot|declared" default:"any" help:"Which keys a script may use. Default: ${default}."`
	ScriptUsers        []string `group:"Scripts" placeholder:"USER" help:"The only ACL users who may use scripting. Default: all."`
	ScriptAdmins       []string `group:"Scripts" placeholder:"USER" help:"Users who may change functions and record traffic, besides the upstream's administrators."`

	UpstreamPassword     Secret   `group:"Upstream" placeholder:"TEXT" help:"The upstream's password. Prefer the environment variable or the file: other users can see flags."`
	UpstreamPasswordFile string   `group:"Upstream" placeholder:"FILE" help:"A file that holds the upstream's password."`
	Multiplex            bool     `group:"Upstream" default:"true" help:"Let clients share connections to the upstream. --multiplex=false turns it off."`
	BufferWrites         bool     `group:"Upstream" default:"true" help:"Keep a script's writes for one commit. --buffer-writes=false sends each by itself, for a backend whose answers differ from Redis's."`
	UpstreamLacks        []string `group:"Upstream" placeholder:"NAME" help:"Features that luagate takes as missing, and does not try, for a backend that a trial would harm. luagate doctor lists the names."`
	Isolation            string   `group:"Upstream" placeholder:"locks|watch" default:"locks" help:"With locks, all clients go through one luagate. With watch, other luagates and direct clients may share the upstream. Default: ${default}."`
	AllowSharedUpstream  bool     `group:"Upstream" help:"Serve even if another luagate uses the upstream. Their scripts are then not isolated from each other."`

	ClusterPortOffset int      `group:"Cluster" placeholder:"N" help:"Each node's luagate listens on the node's port plus N."`
	ClusterMap        []string `group:"Cluster" placeholder:"NODE=SIDECAR" help:"The luagate of one node, both as HOST:PORT. Repeatable."`

	Journal       string   `group:"Propagation" placeholder:"FILE" help:"Append every write to this file, in Redis's AOF format."`
	JournalFsync  string   `group:"Propagation" placeholder:"always|everysec|no" default:"everysec" help:"When the journal is forced to disk. Default: ${default}."`
	Mirror        []string `group:"Propagation" placeholder:"URL" type:"urls" help:"Send every write to this server too. Repeatable."`
	MirrorBacklog Size     `group:"Propagation" placeholder:"SIZE" default:"64mb" help:"How far a mirror may fall behind before it has diverged. Default: ${default}."`
	Record        string   `group:"Propagation" placeholder:"FILE" help:"Record all traffic to this new file."`
	RecordData    bool     `group:"Propagation" help:"Begin the file of --record with the upstream's data."`
	RecordLimit   Size     `group:"Propagation" placeholder:"SIZE" default:"10gb" help:"The size at which a recording stops. Default: ${default}."`

	ScriptMemory      Size `group:"Limits" placeholder:"SIZE" default:"512mb" help:"The memory that one script may use. Default: ${default}."`
	ScriptMemoryTotal Size `group:"Limits" placeholder:"SIZE" help:"The memory that all scripts may use together. Default: half of what the process may use."`
	ScriptCache       Size `group:"Limits" placeholder:"SIZE" default:"64mb" help:"The memory for compiled scripts. Default: ${default}."`
	MaxScripts        int  `group:"Limits" placeholder:"N" default:"4096" help:"Scripts that may run at once. Default: ${default}."`
	MaxClients        int  `group:"Limits" placeholder:"N" default:"10000" help:"Clients that may be connected at once. Default: ${default}."`
	ClientOutputLimit Size `group:"Limits" placeholder:"SIZE" default:"1gb" help:"Unread replies at which a client is closed. Default: ${default}."`

	ProtectedMode   bool   `group:"Security" default:"true" help:"Refuse clients from other hosts if the upstream needs no password. --protected-mode=false turns it off."`
	TLSCert         string `group:"Security" placeholder:"FILE" help:"Serve TLS on the TCP addresses, with this PEM certificate."`
	TLSKey          string `group:"Security" placeholder:"FILE" help:"The key for --tls-cert."`
	TLSClientCA     string `group:"Security" placeholder:"FILE" name:"tls-client-ca" help:"Require client certificates signed by this CA."`
	UpstreamTLSCA   string `group:"Security" placeholder:"FILE" name:"upstream-tls-ca" help:"Trust this CA for rediss:// URLs, in place of the system's."`
	UpstreamTLSCert string `group:"Security" placeholder:"FILE" help:"Present this certificate to rediss:// servers."`
	UpstreamTLSKey  string `group:"Security" placeholder:"FILE" help:"The key for --upstream-tls-cert."`

	HTTP  string `group:"Monitoring" placeholder:"HOST:PORT" help:"Serve the status page, /healthz, /readyz and /metrics here."`
	Pprof bool   `group:"Monitoring" help:"Also serve /debug/pprof/ on --http."`
}

// Default returns the settings that luagate has when it is given none.
func Default() Config {
	const mb = 1 << 20
	return Config{
		Listen:             []string{"127.0.0.1:6380"},
		BusyReplyThreshold: Duration(5 * time.Second),
		BusyScope:          "slots",
		Determinism:        "effects",
		Dialect:            "auto",
		KeyPolicy:          "any",
		Multiplex:          true,
		BufferWrites:       true,
		Isolation:          "locks",
		JournalFsync:       "everysec",
		MirrorBacklog:      64 * mb,
		RecordLimit:        10 << 30,
		ScriptMemory:       512 * mb,
		ScriptCache:        64 * mb,
		MaxScripts:         4096,
		MaxClients:         10000,
		ClientOutputLimit:  1 << 30,
		ProtectedMode:      true,
	}
}
