package txn

import (
	"bytes"
	"slices"
	"time"

	"github.com/luagate/luagate/upstream"
)

// key is what a transaction knows of one key. Nobody else can change the key,
// so it stays true but for the transaction's own writes, and for expiry.
type key struct {
	db   int
	name []byte

	learned bool // the upstream was asked, or a write has settled all below
	seen    bool // a call has used it
	written bool
	kind    kind
	// forecast is its kind after the calls planned so far, if plan is the current one.
	forecast kind
	plan     int

	// due is a time before which the upstream will not expire it; zero for never.
	due time.Time
	// stale means that a write may have removed the deadline since it was learned.
	stale bool
	// held is its true deadline, while the upstream has a later one.
	held *deadline
	// lost means that it expired after a call had seen it.
	lost bool
}

// deadline is a moment by our clock, and by the upstream's.
type deadline struct {
	local time.Time
	unix  int64 // in milliseconds
	exact bool  // unix is the upstream's own figure
}

// keyTable finds keys by a scan while they are few, as they are in most runs.
type keyTable struct {
	all    []*key
	index  map[Key]*key
	first  key
	inline [4]*key
	// lists is room for the calls' lists of keys.
	lists []*key
	plans int
	// prefetched means that the declared keys have been asked about.
	prefetched bool
}

const (
	scannedKeys = 16
	// maxPrefetch bounds the declared keys that are asked about before their first use.
	maxPrefetch = 16
)

func (kt *keyTable) get(db int, name []byte) *key {
	if kt.index != nil {
		if k := kt.index[Key{db, string(name)}]; k != nil {
			return k
		}
	} else {
		for _, k := range kt.all {
			if k.db == db && bytes.Equal(k.name, name) {
				return k
			}
		}
	}
	k := &kt.first
	if kt.all == nil {
		kt.all = kt.inline[:0]
	} else {
		k = new(key)
	}
	k.db, k.name = db, name
	kt.all = append(kt.all, k)
	if kt.index != nil {
		kt.index[Key{db, string(name)}] = k
	} else if len(kt.all) > scannedKeys {
		kt.reindex()
	}
	return k
}

// list returns the keys at these indexes of a call's arguments.
func (kt *keyTable) list(db int, args [][]byte, indexes []int) []*key {
	const room = 64
	if cap(kt.lists)-len(kt.lists) < len(indexes) {
		kt.lists = make([]*key, 0, max(room, len(indexes)))
	}
	start := len(kt.lists)
	for _, at := range indexes {
		kt.lists = append(kt.lists, kt.get(db, args[at]))
	}
	return slices.Clip(kt.lists[start:])
}

func (kt *keyTable) reindex() {
	kt.index = make(map[Key]*key, 2*len(kt.all))
	for _, k := range kt.all {
		kt.index[Key{k.db, string(k.name)}] = k
	}
}

var (
	pttlWord = []byte("PTTL")
	typeWord = []byte("TYPE")
)

// question is a key that a batch asks about. An index of -1 means no reply.
type question struct {
	key       *key
	ttl, kind int
}

// ask adds the questions about a key to the batch, unless they were asked before.
func (t *Txn) ask(k *key) {
	if k.learned {
		return
	}
	b := t.batch
	k.learned = true
	q := question{k, -1, -1}
	if t.pool.Capabilities.Has(upstream.PTTL) {
		q.ttl = b.add(pttlWord, k.name)
	}
	if t.options.Batches && b.path.Transacts && t.pool.Capabilities.Has(upstream.Type) {
		q.kind = b.add(typeWord, k.name)
	}
	b.questions = append(b.questions, q)
}

// prefetch asks about the declared keys early. It saves the round trip that
// their first write would need, and shows them all as they were at one moment.
func (t *Txn) prefetch(db int) {
	if t.keys.prefetched || db != t.options.DB || len(t.options.Keys) > maxPrefetch {
		return
	}
	t.keys.prefetched = true
	for _, name := range t.options.Keys {
		t.ask(t.keys.get(db, name))
	}
}

// The replies of PTTL that are no time.
const (
	ttlMissing = -2
	ttlNone    = -1
)

// answer takes in the replies to the batch's questions, which were sent at a given time.
func (t *Txn) answer(sent time.Time) {
	replies := t.batch.replies
	for _, q := range t.batch.questions {
		if q.kind >= 0 {
			q.key.kind = kindNamed(replies[q.kind])
		}
		var ms int64
		known := false
		if q.ttl >= 0 {
			ms, known = replies[q.ttl].Int()
		}
		switch {
		case !known:
			t.changes.unrepeatable = true
		case ms == ttlMissing:
			q.key.kind = missing
			t.noteMissing(q.key)
		case ms != ttlNone:
			t.setDue(q.key, after(sent, ms))
			t.changes.unrepeatable = true
		}
	}
}

// after adds milliseconds to a time, up to about a century.
func after(t time.Time, ms int64) time.Time {
	const century = 100 * 365 * 24 * 3600 * 1000
	return t.Add(time.Duration(min(max(ms, -century), century)) * time.Millisecond)
}
