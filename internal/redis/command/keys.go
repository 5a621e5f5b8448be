package command

import (
	"bytes"

	"github.com/luagate/luagate/internal/redis/resp"
)

// KeySpec says where a run of keys stands among a command's arguments.
type KeySpec struct {
	// Start is the index of the first key, or of the count if Counted. With a
	// Keyword it is where the search for that begins, and the run follows it.
	Start   int
	Keyword string
	// Counted means that the run begins with the number of its keys.
	Counted bool
	// Last is the last key's distance from the first or, if negative, from the end.
	Last int
	Step int
}

// keyFinder appends the indexes of keys. all means that it reaches others too.
type keyFinder func(dst []int, args [][]byte) (indexes []int, all bool)

// KeyIndexes appends the indexes of the command's keys in args to dst. all
// reports that the command needs every slot. With arguments that Redis would
// refuse, the result is some subset of them.
func (c *Command) KeyIndexes(dst []int, args [][]byte) (indexes []int, all bool) {
	if c.findKeys != nil {
		var found []int // not dst, which would then escape for every command
		found, all = c.findKeys(nil, args)
		return append(dst, found...), all
	}
	for _, spec := range c.Keys {
		dst = spec.appendIndexes(dst, args)
	}
	return dst, c.Is(AllSlots | HiddenKeys)
}

// HasFixedKeys reports whether key positions follow from the number of
// arguments alone, whatever their values.
func (c *Command) HasFixedKeys() bool {
	for _, spec := range c.Keys {
		if spec.Counted || spec.Keyword != "" {
			return false
		}
	}
	return c.findKeys == nil && !c.Is(HiddenKeys)
}

func (s KeySpec) appendIndexes(dst []int, args [][]byte) []int {
	first := s.Start
	if s.Keyword != "" {
		for first < len(args) && !Equal(args[first], s.Keyword) {
			first++
		}
		first++
	}
	if first >= len(args) {
		return dst
	}
	last := first + s.Last
	switch {
	case s.Counted:
		count, ok := resp.ParseInt(args[first])
		if !ok || count < 0 || count > int64(len(args)) {
			return dst
		}
		first++
		last = first + (int(count)-1)*s.Step
	case s.Last < 0:
		last = len(args) + s.Last
	}
	for i := first; i <= last && i < len(args); i += s.Step {
		dst = append(dst, i)
	}
	return dst
}

var keyFinders = map[string]keyFinder{
	"sort":              sortKeys,
	"sort_ro":           sortKeys,
	"migrate":           migrateKeys,
	"georadius":         geoKeys(6),
	"georadiusbymember": geoKeys(5),
	"xread":             streamKeys,
	"xreadgroup":        streamKeys,
	"ts.get":            seriesKeys,
	"ts.range":          seriesKeys,
	"ts.revrange":       seriesKeys,
}

func sortKeys(dst []int, args [][]byte) ([]int, bool) {
	if len(args) < 2 {
		return dst, false
	}
	dst = append(dst, 1)
	all := false
	for i := 2; i+1 < len(args); i++ {
		switch {
		case Equal(args[i], "limit"):
			i += 2
		case Equal(args[i], "store"):
			i++
			dst = append(dst, i)
		case Equal(args[i], "by"), Equal(args[i], "get"):
			i++
			// A pattern without a star, such as "nosort" or "#", names no key.
			all = all || bytes.IndexByte(args[i], '*') >= 0
		}
	}
	return dst, all
}

func migrateKeys(dst []int, args [][]byte) ([]int, bool) {
	if len(args) < 6 {
		return dst, false
	}
	for i := 6; i < len(args); i++ {
		switch {
		case Equal(args[i], "auth"):
			i++
		case Equal(args[i], "auth2"):
			i += 2
		case Equal(args[i], "keys"):
			for i++; i < len(args); i++ {
				dst = append(dst, i)
			}
			return dst, false
		}
	}
	return append(dst, 3), false
}

func geoKeys(firstOption int) keyFinder {
	return func(dst []int, args [][]byte) ([]int, bool) {
		if len(args) < 2 {
			return dst, false
		}
		dst = append(dst, 1)
		for i := firstOption; i+1 < len(args); i++ {
			if Equal(args[i], "store") || Equal(args[i], "storedist") {
				i++
				dst = append(dst, i)
			}
		}
		return dst, false
	}
}

func streamKeys(dst []int, args [][]byte) ([]int, bool) {
	read := ParseStreamRead(args)
	for i := range read.Streams {
		dst = append(dst, read.FirstKey+i)
	}
	return dst, false
}

// StreamRead locates the parts of an XREAD or XREADGROUP. An index of 0 means
// that the part is absent. The id for key i stands Streams places behind it.
type StreamRead struct {
	Block    int // index of the last BLOCK's timeout
	Count    int // index of the last COUNT's number
	Claim    int // index of the last CLAIM's idle time
	Group    int // index of the group's name; the consumer's follows
	NoAck    bool
	FirstKey int
	Streams  int
}

// ParseStreamRead walks the options, as a group may well be named "streams".
func ParseStreamRead(args [][]byte) StreamRead {
	var read StreamRead
	for i := 1; i+1 < len(args); i++ {
		switch {
		case Equal(args[i], "block"):
			i++
			read.Block = i
		case Equal(args[i], "count"):
			i++
			read.Count = i
		case Equal(args[i], "claim"):
			i++
			read.Claim = i
		case Equal(args[i], "group"):
			read.Group = i + 1
			i += 2
		case Equal(args[i], "noack"):
			read.NoAck = true
		case Equal(args[i], "streams"):
			read.FirstKey, read.Streams = i+1, (len(args)-i-1)/2
			return read
		}
	}
	return read
}
