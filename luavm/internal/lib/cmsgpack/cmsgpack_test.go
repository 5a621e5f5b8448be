package cmsgpack_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luagate/luagate/luavm/internal/testkit/libtest"
)

func TestPack(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`local r = '' for k in pairs(cmsgpack) do r = r .. k .. ' ' end return r`: "_DESCRIPTION pack _NAME unpack _COPYRIGHT _VERSION unpack_one unpack_limit ",

		`return cmsgpack.pack(127, 128, 256, 65536, 2^32)`:   "\x7f\xcc\x80\xcd\x01\x00\xce\x00\x01\x00\x00\xcf\x00\x00\x00\x01\x00\x00\x00\x00",
		`return cmsgpack.pack(-32, -33, -128, -129, -32769)`: "\xe0\xd0\xdf\xd0\x80\xd1\xff\x7f\xd2\xff\xff\x7f\xff",
		`return cmsgpack.pack(1.5, 2^63, 0.1)`:               "\xca\x3f\xc0\x00\x00\xca\x5f\x00\x00\x00\xcb\x3f\xb9\x99\x99\x99\x99\x99\x9a",
		`return cmsgpack.pack(nil, true, type, cjson.null)`:  "\xc0\xc3\xc0\xc0",
		`return cmsgpack.pack({}, {'a'}, {1, nil, 3})`:       "\x90\x91\xa1a\x82\x01\x01\x03\x03",
		`return cmsgpack.pack(('s'):rep(32)):sub(1, 3)`:      "\xd9\x20s",
		`return cmsgpack.pack(('s'):rep(65536)):sub(1, 6)`:   "\xdb\x00\x01\x00\x00s",
		`local t = {} t[1] = t return cmsgpack.pack(t)`:      strings.Repeat("\x91", 16) + "\xc0",
		`return cmsgpack.pack()`:                             "error: bad argument #0 to 'pack' (MessagePack pack needs input.)",
		`return cmsgpack.pack(unpack({}, 1, 4001))`:          "error: bad argument #0 to 'pack' (Too many arguments for MessagePack pack.)",
	})
}

func TestUnpack(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`return cmsgpack.unpack('\1\161a\147\1\192\3\129\161k\194')`:  "1, a, {1=1 3=3}, {k=false}",
		`return cmsgpack.unpack('\209\255\0\207' .. ('\255'):rep(8))`: "-256, -1",
		`return cmsgpack.unpack_one('\1\2')`:                          "1, 1",
		`return cmsgpack.unpack_limit('\1\2\3', 5, 1)`:                "-1, 2, 3",
		`return cmsgpack.unpack_limit('\1\2', 0)`:                     "1, 2",
		`return cmsgpack.unpack_one('\1', 2)`:                         "error: Start offset 2 greater than input length 1.",
		`return cmsgpack.unpack_one('\1\2', -1)`:                      "error: Invalid request to unpack with offset of -1 and limit of 2.",
		`return cmsgpack.unpack('\196\1x')`:                           "error: Bad data format in input.",
		`return cmsgpack.unpack('\221\255\255\255\255\1')`:            "error: Missing bytes in input.",
		`return cmsgpack.unpack('\129\192\1')`:                        "error: table index is nil",
		`return type(cmsgpack.unpack(('\145'):rep(3999) .. '\1'))`:    "table",
		`return cmsgpack.unpack(('\145'):rep(4000) .. '\1')`:          "error: stack overflow (in function mp_decode_to_lua_array)",
		`return select('#', cmsgpack.unpack(('\1'):rep(7999)))`:       "7999",
		`return cmsgpack.unpack(('\129'):rep(1e5))`:                   "error: stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)",
	})
}

func TestLargeResultsMeetTheMemoryLimit(t *testing.T) {
	libtest.RunsOutOfMemory(t,
		`local t = {('x'):rep(1000)} for i = 1, 15 do t = {t, t, t, t} end return cmsgpack.pack(t)`,
		`return cmsgpack.unpack('\221\0\15\0\0' .. ('\144'):rep(15 * 65536))`,
	)
}

func TestPackingCanBeStopped(t *testing.T) {
	libtest.CanBeStopped(t, `local t = {} for i = 1, 20 do t[i] = t end redis.call('PING') return cmsgpack.pack(t)`)
}

func TestRandomValuesPackAsInRedis(t *testing.T) {
	libtest.Differential(t, 1000, func(r libtest.Rand) string {
		return fmt.Sprintf("cmsgpack.pack(%s, %s)", r.Value(r.IntN(4)), r.Number())
	})
}

// randomMessage may use a wider header than it needs.
func randomMessage(r libtest.Rand, depth int) string {
	n := r.IntN(12/(depth+1) + 1)
	header := func(fix, wide byte) string {
		return r.Pick(string([]byte{fix | byte(n)}), string([]byte{wide, 0, byte(n)}), string([]byte{wide + 1, 0, 0, 0, byte(n)}))
	}
	repeat := func(part func() string) (parts string) {
		for range n {
			parts += part()
		}
		return parts
	}
	value := func() string { return randomMessage(r, depth-1) }
	switch {
	case depth > 0 && r.OneIn(2):
		return header(0x90, 0xdc) + repeat(value)
	case depth > 0:
		return header(0x80, 0xde) + repeat(func() string { return r.Pick(randomMessage(r, 0), "\x01", "\x02", "\xa1k") + value() })
	case r.OneIn(3):
		return header(0xa0, 0xda) + repeat(func() string { return r.Pick("a", "b", "\x00") })
	case r.OneIn(2):
		return r.Pick("\xc0", "\xc2", "\xc3", "\x03", "\x7f", "\xe0", "\xff")
	}
	format := r.IntN(10)
	n = []int{4, 8, 1, 2, 4, 8, 1, 2, 4, 8}[format]
	return string([]byte{0xca + byte(format)}) + repeat(func() string { return r.Pick("\x00", "\x01", "\x7f", "\x80", "\xff") })
}

func TestRandomMessagesUnpackAsInRedis(t *testing.T) {
	libtest.Differential(t, 1500, func(r libtest.Rand) string {
		if r.OneIn(3) {
			// Damage is kept from nested messages, where it could make a table a key and so order by address.
			message := libtest.Quote(r.Damage(r.Join(4, "", func() string { return randomMessage(r, 0) })))
			return fmt.Sprintf("cmsgpack.%s(%s, %s, %s)", r.Pick("unpack", "unpack_one", "unpack_limit"), message, r.Small(3), r.Pick("nil", r.Small(5)))
		}
		return fmt.Sprintf("cmsgpack.unpack(%s)", libtest.Quote(randomMessage(r, r.IntN(3))))
	})
}

// repack returns the sizes of the first value after one and two rounds of unpacking and packing.
const repack = `
local ok, _, value = pcall(cmsgpack.unpack_one, ARGV[1])
if not ok then return {0, 0} end
local once = cmsgpack.pack(value)
local again, value = pcall(cmsgpack.unpack, once)
if not again then return {value} end
return {#once, #cmsgpack.pack(value)}`

func FuzzUnpack(f *testing.F) {
	f.Add("\x83\xa5delay\xcd\x03\xe8\xa4lifo\xc3\xa3ids\x93\x01\xc0\xcb\x3f\xb9\x99\x99\x99\x99\x99\x9a")
	f.Add("\xdd\xff\xff\xff\xff\xdb\x00\x00\x00\x01x")
	f.Fuzz(func(t *testing.T, message string) {
		reply := libtest.Eval(t, repack, message)
		if reply.Len() == 1 && strings.HasSuffix(reply.At(0).Text(), "table index is nil") {
			return // a key that is a table nested too deeply was packed as nil
		}
		once, _ := reply.At(0).Int()
		twice, ok := reply.At(1).Int()
		// A value that was nested too deeply is nil after one round, and its key is gone after two.
		if !ok || (once == 0) != (twice == 0) || len(message) <= 16 && once != twice {
			t.Fatal(reply)
		}
	})
}
