package testenv

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Dataset returns all that a server holds, as a canonical text for each
// "db/name": type, value and deadline, and a stream's groups, consumers and
// pending entries. It leaves out what a faithful copy need not share:
// encodings, the times of deliveries, and when consumers were last seen.
func Dataset(t testing.TB, addr string) map[string]string {
	t.Helper()
	c := Dial(t, addr)
	defer c.Close()
	data := map[string]string{}
	for line := range strings.Lines(c.must("INFO", "keyspace").Text()) {
		label, _, _ := strings.Cut(line, ":")
		db, ok := strings.CutPrefix(label, "db")
		if !ok {
			continue
		}
		c.must("SELECT", db)
		for _, key := range c.must("KEYS", "*").All() {
			if text, exists := c.describe(key.Text()); exists {
				data[db+"/"+key.Text()] = text
			}
		}
	}
	return data
}

// SameData fails the test for each key on which two results of Dataset differ.
func SameData(t testing.TB, got, want map[string]string) {
	t.Helper()
	both := map[string]string{}
	maps.Copy(both, got)
	maps.Copy(both, want)
	for _, key := range slices.Sorted(maps.Keys(both)) {
		if got[key] != want[key] {
			t.Errorf("key %q:\n got %.2000s\nwant %.2000s", key, got[key], want[key])
		}
	}
}

// valueReader says how to read one type. The key follows the command.
type valueReader struct {
	command, options []string
	text             func(resp.Value) string
}

var valueReaders = map[string]valueReader{
	"string": {[]string{"GET"}, nil, inOrder},
	"list":   {[]string{"LRANGE"}, []string{"0", "-1"}, inOrder},
	"zset":   {[]string{"ZRANGE"}, []string{"0", "-1", "WITHSCORES"}, inOrder},
	"set":    {[]string{"SMEMBERS"}, nil, sortedInRuns(1)},
	"hash":   {[]string{"HGETALL"}, nil, sortedInRuns(2)},
	"stream": {[]string{"XINFO", "STREAM"}, []string{"FULL", "COUNT", "0"}, streamText},
}

func (c *Conn) describe(key string) (text string, exists bool) {
	c.t.Helper()
	kind := c.must("TYPE", key).Text()
	if kind == "none" {
		return "", false
	}
	reader, known := valueReaders[kind]
	if !known {
		c.t.Fatalf("key %q has the unknown type %s", key, kind)
	}
	value := c.Do(slices.Concat(reader.command, []string{key}, reader.options)...)
	// The deadline is read last, so that it tells of a key that has just expired.
	deadline, _ := c.must("PEXPIRETIME", key).Int()
	if deadline == -2 {
		return "", false
	}
	if value.IsError() {
		c.t.Fatalf("cannot read key %q: %s", key, value)
	}
	return fmt.Sprintf("%s deadline=%d %s", kind, deadline, reader.text(value)), true
}

func (c *Conn) must(args ...string) resp.Value {
	c.t.Helper()
	reply := c.Do(args...)
	if reply.IsError() {
		c.t.Fatalf("%q: %s", args, reply)
	}
	return reply
}

func inOrder(v resp.Value) string {
	switch {
	case v.IsNull():
		return "nil"
	case v.Kind() != resp.Array:
		return strconv.Quote(v.Text())
	}
	return fmt.Sprint(texts(v))
}

func texts(v resp.Value) []string {
	var items []string
	for _, item := range v.All() {
		items = append(items, inOrder(item))
	}
	return items
}

func sortedInRuns(length int) func(resp.Value) string {
	return func(v resp.Value) string {
		return fmt.Sprint(slices.SortedFunc(slices.Chunk(texts(v), length), slices.Compare))
	}
}

func streamText(stream resp.Value) string {
	var text strings.Builder
	fields := func(v resp.Value, names ...string) {
		for _, name := range names {
			fmt.Fprintf(&text, "%s=%s ", name, inOrder(v.Field(name)))
		}
	}
	fields(stream, "last-generated-id", "max-deleted-entry-id", "entries-added", "entries")
	for _, group := range stream.Field("groups").All() {
		text.WriteString("\n  group ")
		fields(group, "name", "last-delivered-id", "entries-read")
		for _, consumer := range group.Field("consumers").All() {
			fmt.Fprintf(&text, "consumer=%q ", consumer.Field("name").Text())
		}
		for _, pending := range group.Field("pending").All() {
			id, owner, deliveries := pending.At(0), pending.At(1), pending.At(3)
			fmt.Fprintf(&text, "pending=%s,%q,%s ", id.Text(), owner.Text(), deliveries.Text())
		}
	}
	return text.String()
}
