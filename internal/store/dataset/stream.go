package dataset

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

type streamID struct{ ms, sequence uint64 }

func parseID(id resp.Value) streamID {
	left, right, _ := strings.Cut(id.Text(), "-")
	ms, _ := strconv.ParseUint(left, 10, 64) // a server made it
	sequence, _ := strconv.ParseUint(right, 10, 64)
	return streamID{ms, sequence}
}

func (id streamID) String() string {
	return strconv.FormatUint(id.ms, 10) + "-" + strconv.FormatUint(id.sequence, 10)
}

func (id streamID) compare(other streamID) int {
	return cmp.Or(cmp.Compare(id.ms, other.ms), cmp.Compare(id.sequence, other.sequence))
}

func (id streamID) next() streamID {
	if id.sequence == math.MaxUint64 {
		return streamID{id.ms + 1, 0}
	}
	return streamID{id.ms, id.sequence + 1}
}

// stream is one that is being read. Its first error stops all further output.
type stream struct {
	*value
	groups   []resp.Value
	hasEntry bool
	err      error
}

func (x *stream) say(words ...string) {
	if x.err == nil {
		x.err = x.emit(x.key, command.Args(words...))
	}
}

// readStream takes the reply to XINFO STREAM.
func (s *Server) readStream(v *value, info resp.Value) error {
	groups, err := s.askOne(v.key.DB, "XINFO", "GROUPS", v.key.Name)
	if err != nil {
		return err
	}
	x, last := &stream{value: v, groups: groups.Items()}, parseID(info.Field("last-generated-id"))
	if err := s.readGroups(x); err != nil {
		return err
	}
	for from := (streamID{}); x.err == nil; {
		reached, err := s.readEntries(x, from, last)
		if err != nil {
			return err
		}
		if reached == last {
			break
		}
		from = reached.next()
	}
	if !x.hasEntry && len(x.groups) == 0 { // nothing else makes a stream without using up an id
		x.say("XGROUP", "CREATE", v.key.Name, "maker", "0", "MKSTREAM")
		x.say("XGROUP", "DESTROY", v.key.Name, "maker")
	}
	x.say(slices.Concat([]string{"XSETID", v.key.Name, last.String()},
		option("ENTRIESADDED", info.Field("entries-added")), option("MAXDELETEDID", info.Field("max-deleted-entry-id")))...)
	for _, group := range x.groups {
		position := []string{"XGROUP", "SETID", v.key.Name, group.Field("name").Text(), group.Field("last-delivered-id").Text()}
		x.say(append(position, option("ENTRIESREAD", group.Field("entries-read"))...)...)
	}
	return x.err
}

// option is empty for what the server does not tell.
func option(name string, value resp.Value) []string {
	if value == nil || value.IsNull() {
		return nil
	}
	return []string{name, value.Text()}
}

func (s *Server) readGroups(x *stream) error {
	for _, group := range x.groups {
		name := group.Field("name").Text()
		consumers, err := s.askOne(x.key.DB, "XINFO", "CONSUMERS", x.key.Name, name)
		if err != nil {
			return err
		}
		x.say("XGROUP", "CREATE", x.key.Name, name, "0", "MKSTREAM")
		for _, consumer := range consumers.All() {
			x.say("XGROUP", "CREATECONSUMER", x.key.Name, name, consumer.Field("name").Text())
		}
	}
	return nil
}

// readEntries emits a page of entries with the claims on them, and returns the id up to which it is complete.
func (s *Server) readEntries(x *stream, from, last streamID) (reached streamID, err error) {
	count := strconv.Itoa(x.count)
	requests := [][]string{{"XRANGE", x.key.Name, from.String(), last.String(), "COUNT", count}}
	for _, group := range x.groups {
		requests = append(requests, []string{"XPENDING", x.key.Name, group.Field("name").Text(), from.String(), last.String(), count})
	}
	pages, err := s.ask(x.key.DB, requests...)
	if err != nil {
		return last, err
	}
	// rows has for each id its entry, then its claim in each group. Any of them may be nil.
	rows, reached := map[streamID][]resp.Value{}, last
	for column, page := range pages {
		for i, item := range page.All() {
			id := parseID(item.At(0))
			if rows[id] == nil {
				rows[id] = make([]resp.Value, len(pages))
			}
			if rows[id][column] = item; i == x.count-1 && id.compare(reached) < 0 {
				reached = id
			}
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(rows), streamID.compare) {
		if id.compare(reached) <= 0 {
			x.writeEntry(id.String(), rows[id][0], rows[id][1:])
		}
	}
	x.adapt(len(pages[0]))
	return reached, nil
}

// writeEntry adds a deleted entry for a moment, as only one that exists can be claimed.
func (x *stream) writeEntry(id string, entry resp.Value, claims []resp.Value) {
	name := x.key.Name
	if entry == nil {
		x.say("XADD", name, id, "deleted", "")
	} else if x.hasEntry = true; x.err == nil {
		x.err = x.write("XADD", append(command.Args(id), texts(entry.At(1))...)...)
	}
	for i, claim := range claims {
		if claim != nil {
			x.say("XCLAIM", name, x.groups[i].Field("name").Text(), claim.At(1).Text(), "0", id,
				"RETRYCOUNT", claim.At(3).Text(), "FORCE", "JUSTID", "IDLE", claim.At(2).Text())
		}
	}
	switch {
	case entry != nil:
	case x.hasEntry:
		x.say("XDEL", name, id)
	default: // it may have been trimmed, which XINFO tells from deleted
		x.say("XTRIM", name, "MAXLEN", "0")
	}
}
