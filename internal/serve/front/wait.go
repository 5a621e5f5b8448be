package front

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// WAIT and WAITAOF count those who have all writes of their own connection. Up
// to Redis 7.0 any command moves that connection's offset to the newest write of
// anyone. Later only its own writes do, so the lanes that have carried a client's
// writes must be asked too. They cannot block, and are polled. Meanwhile all
// clients stay off the lanes, whose offsets would never stand still otherwise.
// A client that has waited keeps to its own connection, so this happens once.

// laneWrites is what a client may have written over lanes.
type laneWrites struct {
	lanes []*lanes.Lane // pinned
	lost  bool          // one has closed, and its offset with it
	// confirmed is what WAIT, and then WAITAOF, have counted since the last write.
	confirmed [3]int64
}

func (w *laneWrites) note(lane *lanes.Lane) {
	if w.confirmed = [3]int64{}; slices.Contains(w.lanes, lane) {
		return
	}
	w.dropClosed()
	lane.Pin() // if it is closed, the next look finds that out
	w.lanes = append(w.lanes, lane)
}

func (w *laneWrites) dropClosed() {
	before := len(w.lanes)
	w.lanes = slices.DeleteFunc(w.lanes, (*lanes.Lane).IsClosed)
	w.lost = w.lost || len(w.lanes) < before
}

func (w *laneWrites) isEmpty() bool { return len(w.lanes) == 0 && !w.lost }

func (w *laneWrites) release() {
	for _, lane := range w.lanes {
		lane.Unpin()
	}
	w.lanes = nil
}

// countsFor returns the part of confirmed that answers a WAIT or a WAITAOF.
func (w *laneWrites) countsFor(args [][]byte) []int64 {
	if len(args) == 3 {
		return w.confirmed[:1]
	}
	return w.confirmed[1:]
}

// recount asks the lanes, unless the counts are at least those wanted. It reports whether they are then.
func (w *laneWrites) recount(args [][]byte, wanted []int64) bool {
	confirmed := w.countsFor(args)
	if reaches(confirmed, wanted) {
		return true
	}
	least := slices.Repeat([]int64{math.MaxInt64}, len(confirmed))
	for _, lane := range w.lanes {
		reply, _ := lane.Do(append([]string{string(args[0])}, slices.Repeat([]string{"0"}, len(args)-1)...)...)
		for i, n := range countsIn(reply, len(least)) {
			least[i] = min(least[i], n)
		}
	}
	if w.dropClosed(); !w.lost {
		copy(confirmed, least)
	}
	return reaches(confirmed, wanted)
}

// limit lowers the own connection's reply to what the lanes confirm.
func (w *laneWrites) limit(args [][]byte, reply resp.Value) resp.Value {
	if w.isEmpty() || reply.IsError() {
		return reply
	}
	confirmed := w.countsFor(args)
	own := countsIn(reply, len(confirmed))
	if w.recount(args, own); len(own) == 1 {
		return resp.NewInt(min(own[0], confirmed[0]))
	}
	return resp.AppendInt(resp.AppendInt(resp.AppendArray(nil, 2), min(own[0], confirmed[0])), min(own[1], confirmed[1]))
}

// countsIn reads a reply with one count or two. Any other reply counts nobody.
func countsIn(reply resp.Value, n int) []int64 {
	counts := make([]int64, n)
	if counts[0], _ = reply.Int(); n == 2 {
		counts[0], _ = reply.At(0).Int()
		counts[1], _ = reply.At(1).Int()
	}
	return counts
}

func reaches(counts, wanted []int64) bool {
	return counts[0] >= wanted[0] && counts[len(counts)-1] >= wanted[len(wanted)-1]
}

// NoteWriteOn takes note that a lane may carry a write.
func (rt *router) NoteWriteOn(lane *lanes.Lane) {
	if rt.offsetIsPrivate {
		rt.written.note(lane)
	}
}

// CountAcknowledgements answers a WAIT or WAITAOF that must not wait.
func (rt *router) CountAcknowledgements(args [][]byte) resp.Value {
	reply := rt.own.ask(withoutWaiting(args)...)
	return rt.written.limit(args, reply)
}

// withoutWaiting makes the command ask for no replica, and for no more time than it takes
// to learn that there is no AOF. What the upstream would refuse stays for it to refuse.
func withoutWaiting(args [][]byte) (words []string) {
	for i, arg := range args {
		words = append(words, string(arg))
		switch n, ok := resp.ParseInt(arg); {
		case !ok || n < 0:
		case i == len(args)-1:
			words[i] = "1"
		case i == len(args)-2:
			words[i] = "0"
		}
	}
	return words
}

// wait serves WAIT and WAITAOF.
func (y *relay) wait(r request) {
	rt := y.route
	if rt.switchTo(y.own.Conn()); !rt.offsetIsPrivate {
		_ = y.own.Conn().Send(resp.AppendCommand(nil, "WAIT", "0", "0"), false, wire.Ignore) // if it is closed, so is the client
	}
	if rt.hasWaited = rt.offsetIsPrivate; rt.written.isEmpty() {
		p := y.newPassage(r, hooks{})
		p.slot = y.replies.reserve(r)
		y.sendOwn(p, false, true)
		return
	}
	began, answer := time.Now(), y.replies.reserve(r)
	reply := y.own.await(r.wire)
	wanted := make([]int64, len(r.args)-2)
	for i := range wanted {
		wanted[i], _ = resp.ParseInt(r.args[i+1])
	}
	if !reply.IsError() && reaches(countsIn(reply, len(wanted)), wanted) && !rt.awaitLanes(r.args, wanted, began) && rt.written.lost {
		reply = refusal.WaitUncovered
		y.socket.markHungUp() // or it could never be told anything else
	}
	answer.Answer(rt.written.limit(r.args, reply), nil, nil)
}

// awaitLanes reports whether the lanes confirm enough before the command's timeout.
func (rt *router) awaitLanes(args [][]byte, wanted []int64, began time.Time) bool {
	if rt.written.recount(args, wanted) {
		return true
	}
	rt.parked.pollingLanes.Add(1)
	defer rt.parked.pollingLanes.Add(-1)
	timeout, _ := resp.ParseInt(args[len(args)-1])
	// A command that blocks for a moment has the replicas report at once, and not within a second.
	prompt := withoutWaiting(args)
	prompt[len(prompt)-2] = strconv.Itoa(math.MaxInt32)
	const longestPause = 20 * time.Millisecond
	for pause := time.Millisecond; !rt.written.lost && !rt.socket.IsGone(); pause = min(2*pause, longestPause) {
		left := milliseconds(timeout) - time.Since(began)
		if timeout == 0 {
			left = pause
		} else if left <= 0 {
			break
		}
		if own := rt.own.Conn(); !own.IsAwaited() {
			_ = own.Send(resp.AppendCommand(nil, prompt...), false, wire.Ignore) // if it is closed, so is the client
		}
		if time.Sleep(min(pause, left)); rt.written.recount(args, wanted) {
			return true
		}
	}
	return false
}
