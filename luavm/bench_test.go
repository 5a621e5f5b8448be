package luavm_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luagate/luagate/luavm"
)

// manyFunctions is shaped like a BullMQ script: it defines much, and runs little of it.
func manyFunctions() string {
	var script strings.Builder
	script.WriteString("local rcall = redis.call\nlocal function f0(key) return rcall('GET', key) end\n")
	for i := 1; i <= 40; i++ {
		fmt.Fprintf(&script, "local function f%d(key, opts)\n", i)
		fmt.Fprintf(&script, "  if opts and opts.limit then rcall('HSET', key .. ':%d', 'n', opts.limit) end\n", i)
		fmt.Fprintf(&script, "  return f%d(key)\nend\n", i/2)
	}
	script.WriteString("return f40(KEYS[1], {limit = 5})")
	return script.String()
}

func BenchmarkRun(b *testing.B) {
	for _, workload := range []struct{ name, body string }{
		{"Empty", "return 1"},
		{"Incr", "return redis.call('INCR', KEYS[1])"},
		{"ReadThenWrite", "local n = redis.call('GET', KEYS[1]) or 0 redis.call('SET', KEYS[1], n + 1) return n"},
		{"TenWrites", "for i = 1, 10 do redis.call('HSET', KEYS[1], 'f' .. i, i) end"},
		{"Modulo2000", "local s = 0 for i = 1, 2000 do s = s + i % 7 end return s"},
		{"Table1000", "local t, s = {}, 0 for i = 1, 1000 do t[#t + 1] = i end for _, v in ipairs(t) do s = s + v end return s"},
		{"Records100", "local n = 0 for i = 1, 100 do local r = {id = i, name = 'x'} r.tries = 1 n = n + r.id end return n"},
		{"Calls1000", "local function f(a) return a + 1 end local n = 0 for i = 1, 1000 do n = f(n) end return n"},
		{"ManyFunctions", manyFunctions()},
	} {
		b.Run(workload.name, func(b *testing.B) {
			script, replies := compile(b, workload.body), answering(":1\r\n")
			in := luavm.Input{Keys: [][]byte{[]byte("key:000000012345")}, MemoryLimit: 512 << 20}
			var control luavm.Control
			b.ReportAllocs()
			for b.Loop() {
				if result, err := script.Run(in, replies, &control); err != nil || result.Reply.IsError() {
					b.Fatal(result.Reply, err)
				}
			}
		})
	}
}

func BenchmarkCompile(b *testing.B) {
	body := manyFunctions()
	b.SetBytes(int64(len(body)))
	b.ReportAllocs()
	for b.Loop() {
		compile(b, body)
	}
}
