package slotlock_test

import (
	"testing"

	"github.com/luagate/luagate/internal/run/slotlock"
)

// The model allows either outcome in these cases, and the guarantees do not.

func exclusive(slots ...uint16) *slotlock.Hold {
	return &slotlock.Hold{Mode: slotlock.Exclusive, Slots: slots}
}

func isGranted(h *slotlock.Hold) bool { return len(h.Ready()) > 0 && <-h.Ready() == nil }

func TestAPromotedRequestGoesBeforeTheRoamerOnlyIfItNeedsNoneOfItsSlots(t *testing.T) {
	for promotedFirst, promoted := range map[bool]*slotlock.Hold{true: exclusive(1), false: exclusive(1, 2)} {
		table, writer, roamer, more := new(slotlock.Table), exclusive(1), exclusive(2), exclusive(1)
		if !table.Request(writer) || !table.Request(roamer) || table.Extend(roamer, more) || table.Promote(promoted) {
			t.Fatal("only the first two requests should be granted at once")
		}
		table.Release(writer)
		if first, second := isGranted(promoted), isGranted(more); first != promotedFirst || second == promotedFirst {
			t.Errorf("with a promoted request for %v: it is granted: %v; the roamer's is: %v", promoted.Slots, first, second)
		}
	}
}

func TestSharedRequestsPassARoamerThatWantsEverySlotOnlyWhileScriptsKeepItWaiting(t *testing.T) {
	table, script, roamer, everything := new(slotlock.Table), exclusive(1), exclusive(2), &slotlock.Hold{All: true}
	table.Request(script)
	table.Request(roamer)
	table.Extend(roamer, everything)

	early, late := &slotlock.Hold{Slots: []uint16{3}}, &slotlock.Hold{Slots: []uint16{3}}
	if !table.Request(early) {
		t.Fatal("a shared request waits, though the roamer must wait anyway")
	}
	table.Release(script)
	if table.Request(late) {
		t.Fatal("shared requests can starve the roamer")
	}
	table.Release(early)
	if !isGranted(everything) {
		t.Fatal("the roamer still waits")
	}
}
