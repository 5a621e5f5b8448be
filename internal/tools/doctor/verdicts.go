package doctor

import (
	"errors"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/upstream"
)

// abilities has, for each one, what follows from the lack of it.
var abilities = []struct {
	ability       upstream.Ability
	name, without string
}{
	{upstream.Pipelining, "Pipelining", "luagate sends one command at a time on each connection, which is slower."},
	{upstream.Hello, "HELLO", "Clients cannot use it, and log in with AUTH."},
	{upstream.RESP3, "RESP3", "Clients stay on RESP2, and so do a script's calls after redis.setresp(3)."},
	{upstream.Echo, "ECHO and PING", "luagate words their replies itself."},
	{upstream.Transactions, "MULTI and EXEC", "luagate runs a transaction's commands one by one, under its locks."},
	{upstream.ExactTransactions, "EXEC that goes on after an error", "A script's writes are not sent as one transaction."},
	{upstream.HelloInMulti, "HELLO inside MULTI", "A script that changes its protocol may write early."},
	{upstream.Watch, "WATCH", "Clients cannot use it. A script can do the same job."},
	{upstream.Databases, "SELECT", "There is only database 0."},
	{upstream.PTTL, "PTTL", "luagate cannot see that a key is about to expire."},
	{upstream.PExpire, "PEXPIRE", "luagate cannot put a key's deadline off for a script."},
	{upstream.ExpireTime, "PEXPIRETIME", "A deadline that luagate has put off for a script comes back less exactly."},
	{upstream.Type, "TYPE", "A script's writes take more round trips."},
	{upstream.Time, "TIME", "luagate answers from its own clock."},
	{upstream.Info, "INFO", "luagate answers with a few fields of its own."},
	{upstream.CommandTable, "COMMAND", "luagate goes by the commands of Redis 7.0, and scripts can call no others."},
	{upstream.ClientID, "CLIENT ID", "CLIENT UNBLOCK finds nobody, and a lost connection keeps its locks for a second."},
	{upstream.Config, "CONFIG GET", "luagate assumes an idle timeout, and pings idle connections."},
	{upstream.Subscriptions, "PUBSUB", "luagate cannot count the instances in front of it."},
	{upstream.ACL, "ACL", "luagate learns a user's rights only from the commands that the upstream refuses."},
	{upstream.Cluster, "CLUSTER", "It is no node of a cluster."},
}

func (f *Findings) isClusterNode() bool { return f.Has(upstream.Cluster) }

func (f *Findings) abilities() []row {
	var rows []row
	for _, a := range abilities {
		verdict, text := "no", a.name+": "+a.without
		switch {
		case f.Skipped&a.ability != 0:
			verdict = "skipped"
		case a.ability == upstream.Cluster && !f.isClusterNode():
		case f.Denied&a.ability != 0:
			verdict, text = "denied", a.name+": this user may not use it."
		case a.ability == upstream.Transactions && !f.Has(a.ability) && f.Has(upstream.Watch):
			verdict, text = "partly", a.name+": It runs some commands at once inside MULTI. So "+a.without
		case f.Has(a.ability) && (a.ability != upstream.Databases || !f.isClusterNode()):
			verdict, text = "yes", a.name
		}
		rows = append(rows, row{verdict, text + " [" + lanes.NameOf(a.ability) + "]"})
	}
	if f.HangsUp {
		rows = append(rows, row{"no", "Refusing a command that it lacks: It closes the connection instead. " +
			"So clients share no connections, and a script that calls such a command ends its client's connection."})
	}
	return rows
}

func (f *Findings) guarantees() (rows []row) {
	for _, v := range f.Verdicts() {
		rows = append(rows, row{string(v.Degree), strings.TrimSuffix(v.Guarantee+": "+v.Reason, ": ")})
	}
	return rows
}

// watchIsolation asks what the proxy asks at its start. Unless doctor may write,
// it takes the one trial that needs a write as passed, and says so.
func (f *Findings) watchIsolation() row {
	hoped := *f.Capabilities
	if !f.mayWrite {
		hoped.Abilities |= upstream.ExactWatch &^ f.Skipped
	}
	name := " [" + lanes.NameOf(upstream.ExactWatch) + "]"
	switch err := lanes.CheckWatchIsolation(&hoped); {
	case errors.Is(err, lanes.ErrWatchUntried) && lanes.PresumesWatch(&hoped):
		return row{"presumed", "It can be used, as the other trials show a Redis 7 or a fork, though " + err.Error() + "." + name}
	case errors.Is(err, lanes.ErrWatchUntried):
		return row{"not now", "It cannot be used while this lasts: " + err.Error() + "." + name}
	case err != nil:
		return row{"no", "It cannot be used: " + err.Error() + "." + name}
	case f.mayWrite:
		return row{"yes", "WATCH has noticed another connection's changes to a scratch key." + name}
	}
	return row{"untried", "It has the commands for it. Only a write can prove that its WATCH works: luagate tries that on a " +
		"scratch key when it starts, and so does doctor with --scratch-key." + name}
}

func (f *Findings) scripting() row {
	var open []string
	if len(f.openCommands) > 0 {
		open = append(open, "This user can run "+strings.Join(f.openCommands, ", ")+" there.")
	}
	if len(f.scriptingUsers) > 0 {
		var names []string
		for _, user := range f.scriptingUsers {
			names = append(names, shown(user))
		}
		open = append(open, "Other users who can run scripts there: "+strings.Join(names, ", ")+".")
	}
	switch {
	case open != nil:
		return row{"open", strings.Join(open, " ") + " Such scripts go around luagate's locks."}
	case f.sawUsers:
		return row{"closed", "No user can run scripts there."}
	case f.Has(upstream.ACL):
		return row{"closed", "This user cannot run scripts there. The rights of other users could not be read."}
	}
	return row{"closed", "This user cannot run scripts there."}
}

func (f *Findings) changes() []row {
	var rows []row
	advise := func(applies bool, text string) {
		if applies {
			rows = append(rows, row{strconv.Itoa(len(rows)+1) + ".", text})
		}
	}
	user := shown(f.endpoint.Credentials.UserName())
	advise(f.isClusterNode(), "Run one luagate beside each node, each with --cluster-port-offset or --cluster-map. "+
		"Otherwise redirects lead clients around the locks.")
	advise(f.Replica && !f.isClusterNode(), "Point luagate at the primary if scripts are to write.")
	advise(f.scripting().verdict == "open", "Close the upstream's own scripting, which luagate never uses: "+f.howToClose())
	advise(f.Eviction != "", "Set maxmemory-policy to noeviction (it is "+shown(f.Eviction)+
		"), unless your scripts can bear a key that vanishes between two calls.")
	advise(!f.Claimable, "Make sure that only one luagate uses this upstream.")
	advise(!f.Claimable && (f.Has(upstream.Subscriptions) || f.Denied&upstream.Subscriptions != 0),
		"Let luagate see to that itself: ACL SETUSER "+user+" +subscribe +pubsub|numsub &"+command.ClaimChannel)
	var denied []string
	for _, a := range abilities {
		if f.Denied&a.ability != 0 && a.ability&(upstream.Subscriptions|upstream.ExactTransactions|upstream.HelloInMulti|upstream.Cluster) == 0 {
			denied = append(denied, a.name)
		}
	}
	advise(denied != nil, "Consider granting user "+user+" what it is denied: "+strings.Join(denied, ", ")+".")
	advise(f.Usable(upstream.ACL) && !f.readsUsers && !f.OlderThan(7, 0), "Let luagate read users' rights, which spares "+
		"scripts a check of their keys on each run: ACL SETUSER "+user+" +acl|getuser +acl|dryrun")
	advise(!f.endpoint.Credentials.Given && f.endpoint.Network != "unix",
		"Keep other clients away from the upstream, with a firewall or a Unix socket: it needs no password, "+
			"and whoever reaches it goes around the locks.")
	if rows == nil {
		return []row{{"-", "Nothing, provided that all clients connect through luagate."}}
	}
	return rows
}

func (f *Findings) howToClose() string {
	if !f.Has(upstream.ACL) {
		return "turn it off in the server's configuration, or in that of the servers behind it."
	}
	users := f.scriptingUsers
	if len(f.openCommands) > 0 {
		users = append([]string{f.endpoint.Credentials.UserName()}, users...)
	}
	var commands []string
	for _, user := range users {
		commands = append(commands, "ACL SETUSER "+shown(user)+" -@scripting")
	}
	return strings.Join(commands, "; ")
}
