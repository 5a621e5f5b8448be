package txn

// keptItems bounds what a spare Txn keeps of each kind of memory.
const keptItems = 2048

// slab hands out zeroed items that all end with their Txn, so that a run allocates next to none.
type slab[T any] struct{ chunk []T }

func (s *slab[T]) take(n int) []T {
	if cap(s.chunk)-len(s.chunk) < n {
		s.chunk = make([]T, 0, max(n, 4, min(2*cap(s.chunk), keptItems)))
	}
	end := len(s.chunk) + n
	s.chunk = s.chunk[:end]
	return s.chunk[end-n : end : end]
}

func (s *slab[T]) recycled() slab[T] { return slab[T]{emptied(s.chunk)} }

// emptied returns a slice with no items, which keeps the memory unless that is much.
func emptied[T any](items []T) []T {
	if cap(items) > keptItems {
		return nil
	}
	clear(items)
	return items[:0]
}
