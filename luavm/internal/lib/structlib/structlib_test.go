package structlib_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luagate/luagate/luavm/internal/testkit/libtest"
)

func TestPack(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`return struct.pack('>I2<I2>i3', 258, 258, -2)`: "\x01\x02\x02\x01\xff\xff\xfe",
		`return struct.pack('i9', -1)`:                  "\xff\xff\xff\xff\xff\xff\xff\xff\x00",
		`return struct.pack('>f x <d', 0.1, -2)`:        "\x3d\xcc\xcc\xcd\x00\x00\x00\x00\x00\x00\x00\x00\xc0",
		`return struct.pack('!4 B i4 B h', 1, 2, 3, 4)`: "\x01\x00\x00\x00\x02\x00\x00\x00\x03\x00\x04\x00",
		`return struct.pack('c2 c0 s', 'abc', 'de', 5)`: "abde5\x00",
		`return struct.pack('c5', 'abc')`:               "error: bad argument #3 to 'pack' (string too short)",
		`return struct.pack('ii', 1)`:                   "error: bad argument #3 to 'pack' (number expected, got nil)",
		`return struct.pack('q', 1)`:                    "error: bad argument #1 to 'pack' (invalid format option 'q')",
		`return struct.pack('i33', 1)`:                  "error: integral size 33 is larger than limit of 32",
		`return struct.pack('c2147483648', '')`:         "error: integral size overflow",
		`return struct.pack('!3i', 1)`:                  "error: alignment 3 is not a power of 2",
	})
}

func TestUnpackAndSize(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`return struct.unpack('>i3I3b', '\255\255\254\255\255\254\128')`: "-2, 16777214, -128, 8",
		`return struct.unpack('L', ('\255'):rep(8))`:                     "1.8446744073709552e+19, 9",
		`return struct.unpack('Bc0s', '.\2abc\0', 2)`:                    "ab, c, 7",
		`return struct.unpack('i4', 'ab')`:                               "error: bad argument #2 to 'unpack' (data string too short)",
		`return struct.unpack('bc0', '\255a')`:                           "error: bad argument #2 to 'unpack' (data string too short)",
		`return struct.unpack('B', 'a', 0)`:                              "error: bad argument #3 to 'unpack' (offset must be 1 or greater)",
		`return struct.unpack('>', 'a', 3)`:                              "error: bad argument #2 to 'unpack' (data string too short)",
		`return struct.unpack('s', 'abc')`:                               "error: unfinished string in data",
		`return struct.unpack('c0', 'abc', 1)`:                           "error: format 'c0' needs a previous size",
		`return struct.unpack(('B'):rep(8000), ('a'):rep(8000))`:         "error: stack overflow (too many results)",
		`return struct.size('bhilTfd'), struct.size('!bd q')`:            "35, 16",
		`return struct.size('s')`:                                        "error: bad argument #1 to 'size' (option 's' has no fixed size)",
		`return struct.size('c0')`:                                       "error: bad argument #1 to 'size' (option 'c0' has no fixed size)",
	})
}

func TestLargeResultsMeetTheMemoryLimit(t *testing.T) {
	libtest.RunsOutOfMemory(t,
		`local s, t = ('x'):rep(1e6), {} for i = 1, 5000 do t[i] = s end return struct.pack(('s'):rep(5000), unpack(t))`)
}

func TestRandomFormatsAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 2000, func(r libtest.Rand) string {
		format := r.Text(6, "b", "B", "h", "H", "l", "L", "T", "i", "I", "f", "d", "x", "s", "c", "c0", "c3", "<", ">", " ",
			"!", "!2", "!16", fmt.Sprint("i", r.IntN(34)), fmt.Sprint("I", r.IntN(12)))
		if r.OneIn(10) {
			format = r.Damage(format)
		}
		format = libtest.Quote(format)
		switch r.IntN(5) {
		case 0:
			return fmt.Sprintf("struct.size(%s)", format)
		case 1, 2:
			data := r.Join(30, "", func() string { return r.Pick("\x00", "\x02", "\xff", "1", r.Bytes(8)) })
			return fmt.Sprintf("struct.unpack(%s, %s, %s)", format, libtest.Quote(data), r.Pick("nil", "nil", "2", "5", r.Scalar()))
		}
		return fmt.Sprintf("struct.pack(%s, %s, %s, %s, %s, %s)", format, r.Number(), r.Number(), r.Number(), r.Scalar(), r.Number())
	})
}

// measure returns how many bytes a format takes by the account of unpack, pack and size.
const measure = `
local values = {pcall(struct.unpack, ARGV[1], ARGV[2])}
if not values[1] then return {} end
local packs, packed = pcall(struct.pack, ARGV[1], unpack(values, 2, #values - 1))
local fixed, size = pcall(struct.size, ARGV[1])
if not fixed then return {} end
return {values[#values] - 1, packs and #packed or packed, size}`

func FuzzFormat(f *testing.F) {
	f.Add(">!4 b i3 x d c2 <H", strings.Repeat("\x81", 32))
	f.Add("Bc0s", "\x02abc\x00")
	f.Fuzz(func(t *testing.T, format, data string) {
		reply := libtest.Eval(t, measure, format, data)
		if reply.IsError() {
			t.Fatal(reply)
		}
		for _, size := range reply.All() {
			if string(size) != string(reply.At(0)) {
				t.Fatalf("unpack, pack and size disagree: %v", reply)
			}
		}
	})
}
