package dataset

import (
	"slices"
	"strconv"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Emit takes the next command that makes a key. It may keep args.
type Emit func(key Key, args [][]byte) error

const (
	// firstItems is the size of a first page, when nothing tells yet how large the items are.
	firstItems = 32
	maxItems   = 4096
	// pageBytes is a string's page, and what the later pages of other types aim at.
	pageBytes = 128 << 10
)

// Read emits the commands for each key in turn. They replace whatever has the
// name, or remove it if the key is gone. A deadline comes last, as a PEXPIREAT.
func (s *Server) Read(db int, names []string, emit Emit) error {
	if expiring, err := s.hasExpiringFields(); err != nil {
		return err
	} else if expiring {
		emit = s.withFieldDeadlines(emit)
	}
	for some := range slices.Chunk(names, 2*keysAtOnce) {
		if err := s.readSome(db, some, emit); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) readSome(db int, names []string, emit Emit) error {
	types, err := s.ask(db, forEach("TYPE", names)...)
	if err != nil {
		return err
	}
	deadlines, err := s.deadlines(db, names)
	if err != nil {
		return err
	}
	values, requests := make([]value, len(names)), make([][]string, len(names))
	for i, name := range names {
		values[i] = value{key: Key{db, name}, emit: emit, kind: types[i].Text(), cursor: "0", count: firstItems}
		if deadlines[i] == missing {
			values[i].kind = "none"
		}
		requests[i] = values[i].request()
	}
	pages, err := s.ask(db, requests...)
	for i := 0; i < len(pages) && err == nil; i++ {
		if err = s.readValue(&values[i], pages[i]); err == nil && deadlines[i] >= 0 {
			err = values[i].write("PEXPIREAT", strconv.AppendInt(nil, deadlines[i], 10))
		}
	}
	return err
}

func (s *Server) readValue(v *value, page resp.Value) error {
	if v.kind != "string" || page.IsError() { // SET replaces by itself
		if err := v.write("DEL"); err != nil || v.kind == "none" || page.IsError() {
			return err
		}
	}
	if v.kind == "stream" {
		return s.readStream(v, page)
	}
	for {
		more, err := v.take(page)
		if err != nil || !more {
			return err
		}
		v.adapt(len(page))
		if page, err = s.askOne(v.key.DB, v.request()...); err != nil {
			return err
		}
	}
}

// value is a key that is being read.
type value struct {
	key  Key
	emit Emit
	kind string
	// The next page has count items, and begins at cursor in a scan, and else at offset.
	cursor        string
	offset, count int
}

func (v *value) write(name string, args ...[]byte) error {
	return v.emit(v.key, append(command.Args(name, v.key.Name), args...))
}

// adapt sizes the next page by the bytes of the last.
func (v *value) adapt(size int) {
	v.count = max(min(v.count*pageBytes/max(size, 1), 8*v.count, maxItems), 1)
}

func (v *value) request() []string {
	name, first, last := v.key.Name, strconv.Itoa(v.offset), strconv.Itoa(v.offset+v.count-1)
	switch v.kind {
	case "none":
		return []string{"TYPE", name} // keeps the replies in step with the keys
	case "string":
		return []string{"GETRANGE", name, first, strconv.Itoa(v.offset + pageBytes - 1)}
	case "list":
		return []string{"LRANGE", name, first, last}
	case "zset":
		return []string{"ZRANGE", name, first, last, "WITHSCORES"}
	case "set":
		return []string{"SSCAN", name, v.cursor, "COUNT", strconv.Itoa(v.count)}
	case "hash":
		return []string{"HSCAN", name, v.cursor, "COUNT", strconv.Itoa(v.count)}
	case "stream":
		return []string{"XINFO", "STREAM", name}
	}
	return []string{"DUMP", name} // a module's type has no plain commands
}

var adders = map[string]string{"list": "RPUSH", "zset": "ZADD", "set": "SADD", "hash": "HSET"}

// take emits a page, and reports whether another may follow.
func (v *value) take(page resp.Value) (more bool, err error) {
	if page.IsError() || page.IsNull() {
		return false, nil
	}
	var items [][]byte
	switch v.kind {
	case "string":
		name, text := "APPEND", page.Bytes()
		if v.offset == 0 {
			name = "SET"
		}
		v.offset += len(text)
		return len(text) == pageBytes, v.write(name, text)
	case "list":
		items = texts(page)
		v.offset, more = v.offset+len(items), len(items) == v.count
	case "zset":
		items = texts(page)
		for i := 0; i+1 < len(items); i += 2 {
			items[i], items[i+1] = items[i+1], items[i]
		}
		v.offset, more = v.offset+len(items)/2, len(items)/2 == v.count
	case "set", "hash":
		items, v.cursor = texts(page.At(1)), page.At(0).Text()
		more = v.cursor != "0"
	default:
		return false, v.write("RESTORE", []byte("0"), page.Bytes())
	}
	if len(items) == 0 {
		return more, nil
	}
	return more, v.write(adders[v.kind], items...)
}

func texts(list resp.Value) [][]byte {
	items := make([][]byte, 0, list.Len())
	for _, item := range list.All() {
		items = append(items, item.Bytes())
	}
	return items
}
