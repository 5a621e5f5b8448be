package integration

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestClientsShareALaneUnlessMultiplexIsOff(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, redis := testenv.StartPair(t, flag)
		monitor := testenv.Dial(t, redis.Addr)
		monitor.Want(ok, "MONITOR")
		const clients = 5
		for range clients {
			testenv.Dial(t, gate.Addr).Want(ok, "SET", "k", "v")
		}
		senders := map[string]bool{}
		for seen := 0; seen < clients; {
			if line := monitor.Receive().Text(); strings.Contains(line, `"SET" "k"`) {
				senders[strings.Fields(line)[2]] = true
				seen++
			}
		}
		if want := map[string]int{"--multiplex=true": 1, "--multiplex=false": clients}[flag]; len(senders) != want {
			t.Errorf("the writes came over %d connections, want %d", len(senders), want)
		}
	})
}

func TestAClientAndItsOwnConnectionEndTogether(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, redis := testenv.StartPair(t, flag)
		admin, killed, leaving := testenv.Dial(t, redis.Addr), testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		wantScriptsToRun(killed)
		admin.Want(":1\r\n", "CLIENT", "KILL", "ID", killed.Do("CLIENT", "ID").Text())
		awaitClose(t, killed)

		id := leaving.Do("CLIENT", "ID").Text()
		leaving.Send("WAIT", "1", "0") // which never answers
		must(t, leaving.Close())
		testenv.Eventually(t, "the own connection to close", func() bool { return admin.Do("CLIENT", "LIST", "ID", id).Text() == "" })
	})
}

func TestClientsOutliveAnIdleLane(t *testing.T) {
	t.Parallel()
	gate, redis := testenv.StartPair(t)
	admin, c := testenv.Dial(t, redis.Addr), testenv.Dial(t, gate.Addr)
	c.Want(ok, "SELECT", "6")
	wantScriptsToRun(c)
	openLanes := func() int {
		n, err := strconv.Atoi(c.InfoField("luagate", "luagate_lanes"))
		must(t, err)
		return n
	}
	own, before, killed := c.Do("CLIENT", "ID").Text(), openLanes(), 0
	for line := range strings.Lines(admin.Do("CLIENT", "LIST").Text()) {
		if id := strings.TrimPrefix(strings.Fields(line)[0], "id="); id != own && strings.Contains(line, " db=6 ") {
			admin.Want(":1\r\n", "CLIENT", "KILL", "ID", id)
			killed++
		}
	}
	if killed == 0 {
		t.Fatal("found no lane")
	}
	testenv.Eventually(t, "luagate to notice", func() bool { return openLanes() <= before-killed })
	c.Want(bulk("hello"), "GET", "greeting")
	c.Want(bulk("hello"), "EVAL", getScript, "1", "greeting")
}

func TestAFullUpstreamTurnsNewClientsAwayAndServesTheOthers(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		c := testenv.Dial(t, gate.Addr)
		c.Want(ok, "CONFIG", "SET", "maxclients", "1")
		wantFrame(t, testenv.Dial(t, gate.Addr), "-ERR max number of clients reached\r\n")
		wantScriptsToRun(c) // with no room for a lane
		c.Want(ok, "MULTI")
		c.Want("+QUEUED\r\n", "INCR", "n")
		c.Want("+QUEUED\r\n", "EVAL", incrScript, "1", "n")
		c.Want("*2\r\n:1\r\n:2\r\n", "EXEC")
		c.Want(ok, "CONFIG", "SET", "maxclients", "100")
	})
}

func TestAClientThatStopsSendingStillGetsItsReplies(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		c := testenv.Dial(t, gate.Addr)
		c.SendRaw("INCR n\r\nEVAL \"" + incrScript + "\" 1 n\r\nDBSIZE\r\nEVAL \"redis.call('INCR', 'n') return redis.call('INCR', 'n')\" 0\r\n")
		must(t, c.Conn.(*net.TCPConn).CloseWrite())
		for _, want := range []string{":1\r\n", ":2\r\n", ":1\r\n", ":4\r\n"} {
			wantFrame(t, c, want)
		}
		awaitClose(t, c)
	})
}

func TestALongPipelineKeepsItsOrderAcrossConnections(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		// Each adds 1 to n, and they differ in the way that they take.
		ways := [][]string{
			{"INCR", "n"},
			{"EVAL", incrScript, "1", "n"},
			{"EVAL", "local n = redis.call('GET', 'n') or 0 redis.call('SET', 'n', n + 1) return n + 1", "0"},
			{"EVAL", "redis.setresp(3) " + incrScript, "1", "n"},
		}
		const requests = 1500
		random := rand.New(rand.NewPCG(1, 0))
		var wire []byte
		var replies []string
		for n := range requests {
			wire, replies = resp.AppendCommand(wire, ways[random.IntN(len(ways))]...), append(replies, ":"+strconv.Itoa(n+1)+"\r\n")
			if random.IntN(10) == 0 {
				wire, replies = append(wire, "MULTI\r\nGET n\r\nEXEC\r\n"...), append(replies, ok, "+QUEUED\r\n", "*1\r\n"+bulk(strconv.Itoa(n+1)))
			}
		}
		c := testenv.Dial(t, gate.Addr)
		c.SendRaw(string(wire))
		for _, want := range replies {
			wantFrame(t, c, want)
		}
	})
}

// The test itself streams the value, as the race detector makes each copy dear.
func TestABinaryValueOf100MBPassesBothWays(t *testing.T) {
	const pieces, pieceSize = 100, 1 << 20
	fill := func(piece []byte, number int) {
		_, _ = rand.NewChaCha8([32]byte{byte(number)}).Read(piece[:4<<10]) // it cannot fail
		copy(piece, "\r\n$-1\r\n")
	}
	header := string(resp.AppendHeader(nil, resp.Bulk, pieces*pieceSize))
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		c, piece, got := testenv.Dial(t, gate.Addr), make([]byte, pieceSize), make([]byte, pieceSize)
		must(t, c.SetDeadline(time.Now().Add(5*testenv.Patience)))
		send := func(data []byte) {
			_, err := c.Write(data)
			must(t, err)
		}
		expect := func(want []byte) {
			_, err := io.ReadFull(c, got[:len(want)])
			must(t, err)
			if !bytes.Equal(got[:len(want)], want) {
				t.Fatalf("got %.100q, want %.100q", got[:len(want)], want)
			}
		}

		send([]byte("*3\r\n" + bulk("SET") + bulk("k") + header))
		for i := range pieces {
			fill(piece, i)
			send(piece)
		}
		send([]byte("\r\nGET k\r\nEVAL \"return redis.call('STRLEN', KEYS[1])\" 1 k\r\n"))
		expect([]byte(ok + header))
		for i := range pieces {
			fill(piece, i)
			expect(piece)
		}
		expect([]byte("\r\n:104857600\r\n"))
	})
}

func TestAnEndlessLineIsRefusedAsRedisRefusesIt(t *testing.T) {
	t.Parallel()
	gate, redis := testenv.StartPair(t)
	const limit = 64 << 10
	for _, line := range []string{"PING ", "*", "*1\r\n$"} {
		// One byte too many, so that all is read when the connection closes, and no reset loses the reply.
		line += strings.Repeat("1", limit+1-len(line[strings.LastIndexByte(line, '\n')+1:]))
		direct, c := testenv.Dial(t, redis.Addr), testenv.Dial(t, gate.Addr)
		direct.SendRaw(line)
		c.SendRaw(line)
		wantFrame(t, c, string(direct.Receive()))
		awaitClose(t, c)
	}
}

func TestACommandThatOnlyTheUpstreamKnowsPassesThrough(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		// Without COMMAND, luagate cannot learn the new names.
		redis := testenv.StartRedis(t, testenv.NoScripting(
			"--rename-command", "COMMAND", "", "--rename-command", "APPEND", "GROW", "--rename-command", "BRPOP", "AWAIT")...)
		gate := testenv.StartGate(t, flag, "--upstream", redis.Addr)
		c, waiter := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		c.Want(ok, "SELECT", "2")
		c.Want(ok, "SET", "k", "a")
		c.Want(":2\r\n", "GROW", "k", "b")
		c.Want(bulk("ab"), "EVAL", getScript, "1", "k")

		waiter.Want(ok, "SELECT", "2")
		waiter.Send("AWAIT", "l", "0")
		testenv.Eventually(t, "AWAIT to block", func() bool { return c.InfoField("clients", "blocked_clients") == "1" })
		c.Want(":1\r\n", "EVAL", "return redis.call('RPUSH', KEYS[1], 'x')", "1", "l") // it has let its locks go
		wantFrame(t, waiter, "*2\r\n"+bulk("l")+bulk("x"))
	})
}

func TestScriptsFollowTheUpstreamsCommandTable(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting(testenv.Without("APPEND")...)...)
	c := testenv.Dial(t, testenv.StartGate(t, "--upstream", redis.Addr, testenv.Dialect70).Addr)
	c.Want("-ERR Unknown Redis command called from script\r\n", "EVAL", "return redis.pcall('APPEND', KEYS[1], 'v')", "1", "k")
}

func TestTheIdleTimeoutClosesOnlyIdleClients(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		redis := testenv.StartRedis(t, testenv.NoScripting("--timeout", "1")...)
		gate := testenv.StartGate(t, flag, "--upstream", redis.Addr)
		plain, scripted, blocked := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		subscriber := testenv.Dial(t, gate.Addr)
		subscriber.Do("SUBSCRIBE", "ch")
		blocked.Send("BLPOP", "l", "0")
		plain.Want(ok, "CLIENT", "SETNAME", "plain")
		scripted.Want(ok, "CLIENT", "SETNAME", "scripted")

		// This one came last, so when it is closed the timeout has passed for all.
		idle := testenv.Dial(t, gate.Addr)
		wantScriptsToRun(idle)
		var closed atomic.Bool
		go func() {
			_, err := idle.TryReceive()
			closed.Store(errors.Is(err, io.EOF))
		}()
		testenv.Eventually(t, "the idle client to be closed", func() bool {
			plain.Want(bulk("hello"), "GET", "greeting")
			scripted.Want(bulk("hello"), "EVAL", getScript, "1", "greeting")
			return closed.Load()
		})

		plain.Want(bulk("plain"), "CLIENT", "GETNAME")
		scripted.Want(bulk("scripted"), "CLIENT", "GETNAME")
		plain.Want(":1\r\n", "RPUSH", "l", "x")
		wantFrame(t, blocked, "*2\r\n"+bulk("l")+bulk("x"))
		plain.Want(":1\r\n", "PUBLISH", "ch", "m")
	})
}

func TestAClientThatDoesNotReadHoldsNobodyUp(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		deaf, other := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		const reads = 16 // of 1 MB each, which is more than sockets hold
		value := strings.Repeat("x", 1<<20)
		other.Want(ok, "SET", "k", value)
		deaf.SendRaw(strings.Repeat("GET k\r\n", reads) + "SET done yes\r\n")
		testenv.Eventually(t, "its commands to run", func() bool { return other.Do("GET", "done").Text() == "yes" })
		other.Want(ok, "EVAL", setScript, "1", "k", "small")
		for range reads {
			wantFrame(t, deaf, bulk(value))
		}
		wantFrame(t, deaf, ok)
	})
}

func TestAClientIsClosedAtTheOutputLimit(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag, "--client-output-limit", "2mb")
		deaf, other := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		const reads = 32
		other.Want(ok, "SET", "k", strings.Repeat("x", 1<<20))
		deaf.SendRaw(strings.Repeat("GET k\r\n", reads))
		testenv.Eventually(t, "the limit to be logged", func() bool { return strings.Contains(gate.Output(), "--client-output-limit") })
		if got := awaitClose(t, deaf); got >= reads {
			t.Errorf("it got all %d replies", got)
		}
		other.Want(ok, "EVAL", setScript, "1", "k", "small")
	})
}

func TestASubscriberThatDoesNotReadMeetsTheUpstreamsLimit(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting("--client-output-buffer-limit", "pubsub 2mb 0 0")...)
	deaf, publisher := testenv.Dial(t, testenv.StartGate(t, "--upstream", redis.Addr).Addr), testenv.Dial(t, redis.Addr)
	deaf.Do("SUBSCRIBE", "ch")
	message := strings.Repeat("x", 256<<10)
	for sent := 0; publisher.Do("PUBLISH", "ch", message).Text() == "1"; sent += len(message) {
		if sent > 200<<20 {
			t.Fatal("luagate keeps reading for a subscriber that does not")
		}
	}
	awaitClose(t, deaf)
}

func TestMonitorShowsAScriptsCallsAndOtherClientsCommands(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		monitor, c := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		monitor.Want(ok, "MONITOR")
		c.Want(ok, "SELECT", "4")
		wantScriptsToRun(c)
		for _, command := range []string{`"set" "greeting" "hello"`, `"get" "greeting"`} {
			line := ""
			for !strings.HasSuffix(line, command) {
				line = strings.ToLower(monitor.Receive().Text())
			}
			if !strings.Contains(line, " [4 ") {
				t.Errorf("not in database 4: %s", line)
			}
		}

		monitor.Send("RESET")
		testenv.Eventually(t, "the reply to RESET", func() bool { return monitor.Receive().IsStatus("RESET") })
		wantScriptsToRun(c)
		monitor.Want(pong, "PING")
	})
}
