package benchmarks

import (
	"context"
	"io"
	"net"
	"testing"

	"github.com/tidwall/redcon"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/proxy"
)

// BenchmarkAllocations counts those of a passed-through command, beside those of
// a redcon server that does nothing but answer.
func BenchmarkAllocations(b *testing.B) {
	missing := resp.RESP2.NullBulk()
	perCommand := func(addr net.Addr) float64 {
		const commands = 1000 // AllocsPerRun rounds down
		c, request, reply := testenv.Dial(b, addr.String()), resp.AppendCommand(nil, "GET", "k"), make([]byte, len(missing))
		return testing.AllocsPerRun(20, func() {
			for range commands {
				_, err := c.Write(request)
				if err == nil {
					_, err = io.ReadFull(c, reply)
				}
				if err != nil || string(reply) != string(missing) {
					b.Fatalf("got %q, %v", reply, err)
				}
			}
		}) / commands
	}

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	defer listener.Close()
	go func() {
		_ = redcon.Serve(listener, func(c redcon.Conn, _ redcon.Command) { c.WriteRaw(missing) }, nil, nil)
	}()

	settings := config.Default()
	settings.Listen, settings.Upstream = []string{"127.0.0.1:0"}, testenv.StartRedis(b).Addr
	gate, err := proxy.New(settings, nil)
	if err != nil {
		b.Fatal(err)
	}
	ctx, stop := context.WithCancel(b.Context())
	ended := make(chan error)
	go func() { ended <- gate.Run(ctx) }()
	report(b, map[string]float64{"redcon-allocs": perCommand(listener.Addr()), "luagate-allocs": perCommand(gate.Addr())})
	stop()
	if err := <-ended; err != nil {
		b.Fatal(err)
	}
}
