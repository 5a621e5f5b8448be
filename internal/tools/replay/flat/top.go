package flat

import (
	"cmp"
	"maps"
	"slices"
)

// Top finds the heaviest keys of a stream, and keeps a V for each. It is exact
// until it has seen more keys than it has room for. Then it drops the lighter
// half, and a key that comes back starts afresh.
type Top[K cmp.Ordered, V any] struct {
	room    int
	entries map[K]*Entry[K, V]
	// floor bounds the weight of any key that is not there.
	floor int64
}

// Entry is one key of a Top.
type Entry[K cmp.Ordered, V any] struct {
	Key   K
	Value V
	// The key's true weight lies between Weight and Weight+Missed.
	Weight, Missed int64
}

// NewTop returns a Top with room for so many keys.
func NewTop[K cmp.Ordered, V any](room int) *Top[K, V] {
	return &Top[K, V]{room: room, entries: map[K]*Entry[K, V]{}}
}

// Add gives a key more weight, and returns its value.
func (t *Top[K, V]) Add(key K, weight int64) *V {
	entry := t.entries[key]
	if entry == nil {
		if len(t.entries) >= t.room {
			t.dropLighterHalf()
		}
		entry = &Entry[K, V]{Key: key, Missed: t.floor}
		t.entries[key] = entry
	}
	entry.Weight += weight
	return &entry.Value
}

func (t *Top[K, V]) dropLighterHalf() {
	bounds := make([]int64, 0, len(t.entries))
	for _, entry := range t.entries {
		bounds = append(bounds, entry.Weight+entry.Missed)
	}
	slices.Sort(bounds)
	t.floor = bounds[len(bounds)/2]
	maps.DeleteFunc(t.entries, func(_ K, entry *Entry[K, V]) bool { return entry.Weight+entry.Missed <= t.floor })
}

// Heaviest returns up to n entries, the heaviest first.
func (t *Top[K, V]) Heaviest(n int) []*Entry[K, V] {
	entries := slices.SortedFunc(maps.Values(t.entries), func(a, b *Entry[K, V]) int {
		return cmp.Or(cmp.Compare(b.Weight, a.Weight), cmp.Compare(a.Key, b.Key))
	})
	return entries[:min(n, len(entries))]
}
