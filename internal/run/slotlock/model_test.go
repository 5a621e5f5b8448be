package slotlock_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/slotlock"
)

// The model keeps one list of requests, each with a set of bits for what it
// wants, and judges the table by comparing them in pairs.

var someSlots = []uint16{0, 1, 7, command.Slots - 1}

type reach uint8

const (
	everySlot reach = 1<<5 - 1 // someSlots, and a bit for all the others
	theToken  reach = 1 << 5
)

type phase uint8

const (
	idle phase = iota
	waiting
	active
	trailing
)

type priority uint8

const (
	promotion priority = iota
	extension
	inTurn
)

type request struct {
	hold     slotlock.Hold
	wants    reach
	phase    phase
	priority priority
	arrival  int
	roamer   *request // the holder that it extends
	busy     bool
	// mingled means that it has trailed beside holders on another lane. The
	// table keeps no list of lanes, so it may then let nobody pass.
	mingled bool
}

func (r *request) String() string {
	return fmt.Sprintf("#%d (wants %06b, mode %d, lane %d, phase %d)", r.arrival, r.wants, r.hold.Mode, r.hold.Lane, r.phase)
}

func (r *request) holds() bool { return r.phase == active || r.phase == trailing }

func (r *request) conflictsWith(other *request) bool {
	return r != other && r.roamer != other && r.wants&other.wants != 0 &&
		(r.hold.Mode == slotlock.Exclusive || other.hold.Mode == slotlock.Exclusive)
}

func (r *request) follows(other *request) bool {
	return other.priority < r.priority || other.priority == r.priority && other.arrival < r.arrival
}

type model struct {
	table    *slotlock.Table
	requests []*request
	arrivals int
}

var errCancelled = errors.New("cancelled")

func TestTheTableAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &model{table: new(slotlock.Table)}
		for range 10 {
			m.requests = append(m.requests, new(request))
		}
		for range rapid.IntRange(50, 300).Draw(t, "steps") {
			rapid.SampledFrom([]func(*model, *rapid.T){
				(*model).request, (*model).release, (*model).sent, (*model).request, (*model).extend,
				(*model).promote, (*model).markBusy, (*model).cancel, (*model).requestToken,
			}).Draw(t, "action")(m, t)
			m.check(t)
		}
		m.drain(t)
	})
}

func (m *model) find(test func(*request) bool) *request {
	if i := slices.IndexFunc(m.requests, test); i >= 0 {
		return m.requests[i]
	}
	return nil
}

// pick returns any request that passes the test, or nil.
func (m *model) pick(t *rapid.T, test func(*request) bool) *request {
	fit := slices.DeleteFunc(slices.Clone(m.requests), func(r *request) bool { return !test(r) })
	if len(fit) == 0 {
		return nil
	}
	return fit[rapid.IntRange(0, len(fit)-1).Draw(t, "which")]
}

// fresh returns an idle request for some slots, none of them in except. Its Hold may have been used before.
func (m *model) fresh(t *rapid.T, priority priority, except reach) *request {
	r := m.find(func(r *request) bool { return r.phase == idle })
	if r == nil {
		return nil
	}
	m.arrivals++
	r.wants, r.priority, r.arrival, r.roamer, r.busy, r.mingled = 0, priority, m.arrivals, nil, false, false
	h := &r.hold
	h.Slots = nil
	for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(someSlots)-1), 0, 3).Draw(t, "slots") {
		if except&(1<<i) == 0 {
			h.Slots, r.wants = append(h.Slots, someSlots[i]), r.wants|1<<i
		}
	}
	if h.All = rapid.IntRange(0, 7).Draw(t, "all") == 7; h.All {
		r.wants = everySlot
	}
	h.Mode = rapid.SampledFrom([]slotlock.Mode{slotlock.Shared, slotlock.Exclusive}).Draw(t, "mode")
	h.Lane = rapid.SampledFrom([]slotlock.Lane{1, slotlock.NoLane, 2}).Draw(t, "lane")
	h.Patient = rapid.IntRange(0, 3).Draw(t, "patient") == 3
	return r
}

func (m *model) request(t *rapid.T) {
	if r := m.fresh(t, inTurn, 0); r != nil {
		m.asked(t, r, m.table.Request(&r.hold))
	}
}

func (m *model) promote(t *rapid.T) {
	if r := m.fresh(t, promotion, 0); r != nil {
		m.asked(t, r, m.table.Promote(&r.hold))
	}
}

func (m *model) requestToken(t *rapid.T) {
	if r := m.fresh(t, inTurn, 0); r != nil {
		r.wants, r.hold.Lane = theToken, slotlock.NoLane
		m.asked(t, r, m.table.RequestToken(&r.hold))
	}
}

// extend stands in for the token by allowing one extension at a time.
func (m *model) extend(t *rapid.T) {
	roamer := m.pick(t, func(r *request) bool {
		return r.phase == active && r.hold.Mode == slotlock.Exclusive && r.wants < everySlot
	})
	if roamer == nil || m.find(func(r *request) bool { return r.phase == waiting && r.roamer != nil }) != nil {
		return
	}
	if r := m.fresh(t, extension, roamer.wants); r != nil && r.wants != 0 {
		r.roamer, r.hold.Lane = roamer, roamer.hold.Lane
		m.asked(t, r, m.table.Extend(&roamer.hold, &r.hold))
	}
}

// mayLetGo is false for a roamer that is waiting.
func (m *model) mayLetGo(holder *request) bool {
	return holder.holds() && m.find(func(r *request) bool { return r.phase == waiting && r.roamer == holder }) == nil
}

func (m *model) release(t *rapid.T) {
	if r := m.pick(t, m.mayLetGo); r != nil {
		m.table.Release(&r.hold)
		m.table.Release(&r.hold) // which must do nothing
		r.phase, r.busy = idle, false
	}
}

func (m *model) sent(t *rapid.T) {
	r := m.pick(t, func(r *request) bool { return r.phase == active && m.mayLetGo(r) })
	if r == nil {
		return
	}
	if m.table.Sent(&r.hold); r.hold.Lane == slotlock.NoLane {
		return
	}
	r.phase, r.busy = trailing, false
	if m.find(func(o *request) bool { return o.phase == trailing && (o.mingled || o.hold.Lane != r.hold.Lane) }) != nil {
		for _, o := range m.requests {
			o.mingled = o.phase == trailing
		}
	}
}

func (m *model) markBusy(t *rapid.T) {
	if r := m.pick(t, func(r *request) bool { return r.holds() && r.hold.Mode == slotlock.Exclusive }); r != nil {
		m.table.MarkBusy(&r.hold)
		r.busy = r.phase == active
	}
}

func (m *model) cancel(t *rapid.T) {
	r := m.pick(t, func(*request) bool { return true })
	if m.table.Cancel(&r.hold, errCancelled); r.phase != waiting {
		return
	}
	if done, err := outcome(r); !done || !errors.Is(err, errCancelled) {
		t.Fatalf("%v was cancelled, and got %v (%v)", r, err, done)
	}
	r.phase = idle
}

func outcome(r *request) (done bool, err error) {
	select {
	case err = <-r.hold.Ready():
		return true, err
	default:
		return false, nil
	}
}

func (m *model) asked(t *rapid.T, r *request, granted bool) {
	if r.phase = waiting; granted {
		m.granted(t, r)
	}
}

// obstacle returns a request that may keep r waiting. If strict, it is one that must.
func (m *model) obstacle(r *request, strict bool) *request {
	return m.find(func(other *request) bool {
		switch {
		case other.phase == idle || !r.conflictsWith(other):
			return false
		case other.phase == active:
			return true
		case other.phase == trailing:
			return other.hold.Lane != r.hold.Lane || other.mingled && !strict
		case r.roamer != nil, other.hold.Patient && m.busyHolder(other) != nil:
			return false
		}
		return r.follows(other) && (!strict || r.hold.Mode == slotlock.Exclusive || !m.awaitsScripts(other))
	})
}

// awaitsScripts reports whether r is a roamer's request for every slot that exclusive holders keep waiting.
func (m *model) awaitsScripts(r *request) bool {
	return r.roamer != nil && r.wants == everySlot && m.find(func(other *request) bool {
		return other.phase == active && other.hold.Mode == slotlock.Exclusive && r.conflictsWith(other)
	}) != nil
}

func (m *model) busyHolder(r *request) *request {
	return m.find(func(other *request) bool { return other.busy && r.conflictsWith(other) })
}

// granted takes in requests that were granted at the same moment.
func (m *model) granted(t *rapid.T, requests ...*request) {
	for _, r := range requests {
		if r.phase = active; r.roamer != nil {
			r.phase, r.roamer.wants = idle, r.roamer.wants|r.wants
		}
	}
	for _, r := range requests {
		if other := m.obstacle(r, true); other != nil {
			t.Fatalf("%v was granted in spite of %v", r, other)
		}
		if r.roamer != nil && r.roamer.busy {
			m.table.MarkBusy(&r.roamer.hold)
		}
	}
}

// collect takes in the outcomes that have come, and reports whether there were any.
func (m *model) collect(t *rapid.T) bool {
	var granted []*request
	refused := false
	for _, r := range m.requests {
		switch done, err := outcome(r); {
		case !done:
		case r.phase != waiting:
			t.Fatalf("%v got the outcome %v without waiting", r, err)
		case err == nil:
			granted = append(granted, r)
		case !errors.Is(err, slotlock.ErrBusy) || r.hold.Patient || m.busyHolder(r) == nil:
			t.Fatalf("%v was refused for no reason: %v", r, err)
		default:
			r.phase, refused = idle, true
		}
	}
	m.granted(t, granted...)
	return refused || granted != nil
}

func (m *model) check(t *rapid.T) {
	for more := true; more; {
		more = m.collect(t)
	}
	var held, waiters int
	for _, r := range m.requests {
		switch {
		case r.holds():
			held++
			m.checkCovers(t, r)
		case r.phase != waiting:
		case m.obstacle(r, false) == nil:
			t.Fatalf("%v waits for nothing", r)
		case !r.hold.Patient && m.busyHolder(r) != nil:
			t.Fatalf("%v waits for %v, which is busy", r, m.busyHolder(r))
		default:
			waiters++
		}
	}
	if gotHeld, gotWaiters := m.table.Load(); gotHeld != held || gotWaiters != waiters {
		t.Fatalf("Load is %d and %d, want %d and %d", gotHeld, gotWaiters, held, waiters)
	}
}

func (m *model) checkCovers(t *rapid.T, r *request) {
	if r.phase != active || r.hold.Mode != slotlock.Exclusive {
		return
	}
	for i, slot := range someSlots {
		if got := m.table.Covers(&r.hold, slot); got != (r.wants&(1<<i) != 0) {
			t.Fatalf("Covers of %v and slot %d is %v", r, slot, got)
		}
	}
}

// drain shows that there is no deadlock: if the holders let go, everyone is served.
func (m *model) drain(t *rapid.T) {
	for m.find(m.mayLetGo) != nil {
		m.release(t)
		m.check(t)
	}
	if r := m.find(func(r *request) bool { return r.phase != idle }); r != nil {
		t.Fatalf("%v is stuck", r)
	}
}
