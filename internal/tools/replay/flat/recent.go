// Package flat has the maps and counters whose memory stays flat however long a
// stream is. None of them may be shared between goroutines.
package flat

// Recent is a map that forgets the entries that have been unused for longest.
type Recent[K comparable, V any] struct {
	kept       int
	young, old map[K]V
}

// NewRecent returns a map that holds the last kept entries, and at most as many more.
func NewRecent[K comparable, V any](kept int) *Recent[K, V] {
	return &Recent[K, V]{kept: kept, young: map[K]V{}}
}

// Get returns a key's value, which counts as a use.
func (r *Recent[K, V]) Get(key K) (V, bool) {
	value, ok := r.young[key]
	if !ok {
		if value, ok = r.old[key]; ok {
			r.Put(key, value)
		}
	}
	return value, ok
}

// Put sets a key's value.
func (r *Recent[K, V]) Put(key K, value V) {
	r.Delete(key)
	if len(r.young) >= r.kept {
		r.young, r.old = map[K]V{}, r.young
	}
	r.young[key] = value
}

// Delete forgets a key.
func (r *Recent[K, V]) Delete(key K) {
	delete(r.young, key)
	delete(r.old, key)
}

// Clear forgets all keys.
func (r *Recent[K, V]) Clear() { r.young, r.old = map[K]V{}, nil }

// IsEmpty reports whether it holds no key.
func (r *Recent[K, V]) IsEmpty() bool { return len(r.young)+len(r.old) == 0 }
