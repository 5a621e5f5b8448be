package dataset

import (
	"hash/maphash"
	"slices"
	"strconv"
)

// Summary stands for a key's value. The zero Summary is that of a missing key.
type Summary struct {
	// Start is the first command that makes the key, cut short.
	Start   [][]byte
	Expires bool
	// Items counts members, fields or elements, a string's pages, or the commands that make a stream.
	Items  int
	digest uint64
}

// Exists reports whether there is such a key.
func (s Summary) Exists() bool { return s.Items > 0 }

// SameValue reports whether two keys hold the same, whatever their deadlines.
func (s Summary) SameValue(other Summary) bool {
	return s.Items == other.Items && s.digest == other.digest
}

// Compare visits each key that either server has, with its Summary on both.
func Compare(a, b *Server, visit func(key Key, onA, onB Summary)) error {
	err := a.Scan(func(db int, names []string) error {
		onA, err := a.summarize(db, names)
		if err != nil {
			return err
		}
		onB, err := b.summarize(db, names)
		for i := 0; i < len(names) && err == nil; i++ {
			visit(Key{db, names[i]}, onA[names[i]], onB[names[i]])
		}
		return err
	})
	if err != nil {
		return err
	}
	return b.Scan(func(db int, names []string) error {
		onA, err := a.deadlines(db, names)
		var further []string
		for i, deadline := range onA {
			if deadline == missing {
				further = append(further, names[i])
			}
		}
		if err != nil || further == nil {
			return err
		}
		onB, err := b.summarize(db, further)
		for i := 0; i < len(further) && err == nil; i++ {
			visit(Key{db, further[i]}, Summary{}, onB[further[i]])
		}
		return err
	})
}

func (s *Server) summarize(db int, names []string) (map[string]Summary, error) {
	summaries := make(map[string]Summary, len(names))
	return summaries, s.Read(db, slices.Compact(slices.Sorted(slices.Values(names))), func(key Key, args [][]byte) error {
		summary := summaries[key.Name]
		summary.add(args)
		summaries[key.Name] = summary
		return nil
	})
}

var digestSeed = maphash.MakeSeed()

// comparedWords leaves out idle times, and the counters that only some servers keep.
var comparedWords = map[string]int{"XCLAIM": 8, "XSETID": 3, "XGROUP": 5}

// add sums up a hash of each item, so that it does not matter where pages end.
func (s *Summary) add(args [][]byte) {
	name := string(args[0])
	if name == "DEL" || name == "PEXPIREAT" {
		s.Expires = name == "PEXPIREAT"
		return
	}
	if s.Start == nil {
		const words, bytes = 12, 256
		for _, arg := range args[:min(len(args), words)] {
			s.Start = append(s.Start, slices.Clone(arg[:min(len(arg), bytes)]))
		}
	}
	items, width, ordered := args[2:], 1, true
	switch name {
	case "RPUSH":
	case "SADD":
		ordered = false
	case "HPEXPIREAT": // only that the field expires
		items, ordered = args[5:], false
	case "HSET", "ZADD":
		width, ordered = 2, false
	default:
		if items = args; comparedWords[name] > 0 {
			items = args[:min(len(args), comparedWords[name])]
		}
		width = len(items)
	}
	for item := range slices.Chunk(items, width) {
		var h maphash.Hash
		h.SetSeed(digestSeed)
		h.WriteString(name)
		if s.Items++; ordered {
			maphash.WriteComparable(&h, s.Items)
		}
		if name == "ZADD" { // servers spell one score in different ways
			score, _ := strconv.ParseFloat(string(item[0]), 64)
			maphash.WriteComparable(&h, score)
			item = item[1:]
		}
		for _, word := range item {
			maphash.WriteComparable(&h, len(word))
			h.Write(word)
		}
		s.digest += h.Sum64()
	}
}
