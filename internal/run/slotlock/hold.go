package slotlock

import (
	"container/list"
	"errors"
)

// Mode says whether others may hold the same slots at the same time.
type Mode uint8

// The two modes.
const (
	Shared Mode = iota
	Exclusive
)

// Lane names a connection that applies commands in the order of their sending.
type Lane uint64

// NoLane is for a holder that may use any connection.
const NoLane Lane = 0

// ErrBusy refuses a request for what a script holds past its time limit.
var ErrBusy = errors.New("the slot is held by a busy script")

type state uint8

const (
	idle state = iota
	waiting
	active
	trailing // its last command is on its lane, and the reply is outstanding
)

// Hold is a request for slots and, once granted, the lock on them. Set the
// exported fields while it is idle. It may be used again after its release.
type Hold struct {
	Mode  Mode
	Slots []uint16 // in any order, repeats allowed; the table rearranges them
	All   bool     // every slot, whatever Slots says
	// Lane promises that the holder's commands go there, so that it need not
	// wait for the replies to commands that are already on it.
	Lane Lane
	// Patient waits for a busy script, where others get ErrBusy.
	Patient bool
	// Guest, if set, lets a holder of its slots take the request in. See Adopt.
	Guest Guest

	// Table.mu guards the rest.
	state   state
	token   bool // for the roaming token, in place of slots
	busy    bool // past its time limit
	slow    bool
	granted uint64 // at which of the table's looks
	// outwaited counts the slow holders that it has waited for.
	outwaited int
	parent    *Hold // the roamer that this request extends
	rank      rank
	places    []place
	ready     chan error
}

// Guest is the owner of a request that could as well be served under another's hold.
type Guest interface {
	// Joins reports whether a holder will do. It runs under the table's mutex.
	Joins(holder *Hold) bool
}

// place is an entry in one queue.
type place struct {
	queue   *list.List
	element *list.Element
}

// rank orders the queues: by class, and within a class by arrival.
type rank struct {
	class   class
	arrival uint64
}

type class uint8

const (
	promoted class = iota
	extending
	ordinary
)

func (r rank) before(other rank) bool {
	return r.class < other.class || r.class == other.class && r.arrival < other.arrival
}

// Ready delivers the outcome of a request that had to wait, once: nil when it
// is granted, ErrBusy, or the error given to Cancel.
func (h *Hold) Ready() <-chan error { return h.ready }

// ownShare is how many of the exclusive holders of single slots are h's own roamer.
func (h *Hold) ownShare() int32 {
	if h.parent != nil && len(h.parent.Slots) > 0 {
		return 1
	}
	return 0
}

// Recycled returns an empty Hold that has the memory of an idle one.
func (h *Hold) Recycled() Hold { return Hold{Slots: h.Slots[:0], places: h.places, ready: h.ready} }
