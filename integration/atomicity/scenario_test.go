package atomicity

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// A scenario is lines that several clients play in turn:
//
//	COMMAND           the main client runs it
//	a: COMMAND        client a runs it
//	a waits COMMAND   client a sends it, and is seen to be blocked
//	a sends COMMAND   client a sends it, behind the one that is blocked
//	a reads           client a reads one reply
//	a leaves          client a, which is blocked, disconnects
//
// The word @a stands for the id of client a.
type stage struct {
	t          *testing.T
	addr       string
	protocol   string
	observer   *testenv.Conn
	clients    map[string]*testenv.Conn
	ids        map[string]string
	transcript []string
}

// compareWithRedis plays scenarios in both protocols, and wants the same bytes
// and the same data from luagate as from a real Redis.
func compareWithRedis(t *testing.T, r *rig, oracle *testenv.Redis, scenarios map[string][]string) {
	for name, lines := range scenarios {
		for _, protocol := range []string{"2", "3"} {
			t.Run(name+"/RESP"+protocol, func(t *testing.T) {
				got, wanted := play(t, r.gate.Addr, protocol, lines), play(t, oracle.Addr, protocol, lines)
				for i := range wanted {
					if got[i] != wanted[i] {
						t.Errorf("luagate: %.300s\n  Redis: %.300s", got[i], wanted[i])
					}
				}
				testenv.SameData(t, testenv.Dataset(t, r.redis.Addr), testenv.Dataset(t, oracle.Addr))
			})
		}
	}
}

func play(t *testing.T, addr, protocol string, lines []string) []string {
	s := &stage{
		t: t, addr: addr, protocol: protocol, observer: testenv.Dial(t, addr),
		clients: map[string]*testenv.Conn{}, ids: map[string]string{},
	}
	awaitBlocked(t, s.observer, 0)
	s.observer.Do("FLUSHALL")
	for _, line := range lines {
		s.perform(line)
	}
	s.settle()
	s.transcript = append(s.transcript, fmt.Sprintf("%d stay blocked", blockedClients(s.observer)))
	for _, c := range s.clients {
		c.Close()
	}
	return s.transcript
}

// settle returns when earlier writes have served their waiters, as DBSIZE needs every slot.
func (s *stage) settle() { s.observer.Do("DBSIZE") }

func (s *stage) client(name string) *testenv.Conn {
	if s.clients[name] == nil {
		s.clients[name] = testenv.Dial(s.t, s.addr)
		s.ids["@"+name] = pipeline(s.clients[name], words("HELLO "+s.protocol), words("CLIENT ID"))[1].Text()
	}
	return s.clients[name]
}

func (s *stage) perform(line string) {
	args := testenv.Words(s.t, line)
	for i, arg := range args {
		if id, ok := s.ids[arg]; ok {
			args[i] = id
		}
	}
	name, verb := "main", "runs"
	if len(args[0]) == 1 {
		name, verb, args = args[0], args[1], args[2:]
	} else if other, ok := strings.CutSuffix(args[0], ":"); ok {
		name, args = other, args[1:]
	}
	switch c := s.client(name); verb {
	case "waits":
		s.settle()
		park(s.t, s.observer, c, args...)
	case "sends":
		c.Send(args...)
	case "leaves":
		s.settle()
		before := blockedClients(s.observer)
		c.Close()
		awaitBlocked(s.t, s.observer, before-1)
	case "runs":
		c.Send(args...)
		fallthrough
	default:
		s.transcript = append(s.transcript, line+" -> "+c.Receive().String())
	}
}
