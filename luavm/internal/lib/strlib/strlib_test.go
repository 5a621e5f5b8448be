package strlib_test

import (
	"fmt"
	"testing"

	"github.com/luagate/luagate/luavm/internal/testkit/libtest"
)

func TestPlainFunctions(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`local r = '' for k in pairs(string) do r = r .. k .. ' ' end return r`: "sub upper len gfind rep find match char dump gmatch reverse byte format gsub lower ",

		`return string.gfind == string.gmatch`:                      "true",
		`return string.len(1/3), string.sub(1e15, '2', 4.9)`:        "16, e+1",
		`return ('abc'):sub(-2), ('abc'):sub(0), ('abc'):sub(2^32)`: "bc, abc, ",
		`return string.byte('a\0\255', -10, 10)`:                    "97, 0, 255",
		`return select('#', string.byte('abc', 0))`:                 "0",
		`return string.byte(('a'):rep(7998), 1, -1)`:                "error: stack overflow (string slice too long)",
		`return string.char(72, 2^32 + 105)`:                        "Hi",
		`return string.char(65, 256)`:                               "error: bad argument #2 to 'char' (invalid value)",
		`return ('ab'):rep(2.9), ('ab'):rep(2^31), (''):rep(1e6)`:   "abab, , ",
		`return ('x'):rep('many')`:                                  "error: bad argument #1 to 'rep' (number expected, got string)",
		`return ('aZ\233'):upper(), ('aZ\201'):lower()`:             "AZ\xe9, az\xc9",
		`return ('ab\0c'):reverse()`:                                "c\x00ba",
		`return string.dump(type)`:                                  "error: unable to dump given function",
	})
}

func TestFormat(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`return ('%.4d|%8.4d|%.0d|%+05d|% i'):format(42, -42, 0, '7', 7.9)`: "0042|   -0042||+0007| 7",
		`return ('%x|%#X|%#o|%u'):format(-255, 255, 8, 2^63)`:               "ffffffffffffff01|0XFF|010|9223372036854775808",
		`return ('%d'):format(2^63)`:                                        "-9223372036854775808",
		`return ('%.0f|%.2f|%08.2f|%#.0e'):format(2.5, 2.675, -3.5, 2)`:     "2|2.67|-0003.50|2.e+00",
		`return ('%g|%G|%#g|%#g'):format(1/3, 1e-10, 2, 999999.5)`:          "0.333333|1E-10|2.00000|1.e+06",
		`return ('%05f|%E'):format(1/0, tonumber('-nan'))`:                  "  inf|-NAN",
		`return ('%3c|%3c|%-3c|'):format(65, 0, 0)`:                         "  A|  ||",
		`return ('%4s|%-4s|%.1s|%s'):format('a', 1.5, 'xy', 'b\0c')`:        "   a|1.5 |x|b",
		`return #('%s'):format(('\0'):rep(100))`:                            "100",
		`return ('%q'):format('"\\\n\r\0\t')`:                               "\"\\\"\\\\\\\n\\r\\000\t\"",
		`return ('50%%\0'):format()`:                                        "50%\x00",
		`return string.format('%s %s', 1)`:                                  "error: bad argument #3 to 'format' (no value)",
		`return string.format('%s', nil)`:                                   "error: bad argument #2 to 'format' (string expected, got nil)",
		`return string.format('%y', 1)`:                                     "error: invalid option '%y' to 'format'",
		`return string.format('%', 1)`:                                      "error: invalid option '%' to 'format'",
		`return string.format('%------d', 1)`:                               "error: invalid format (repeated flags)",
		`return string.format('%.100f', 1)`:                                 "error: invalid format (width or precision too long)",
	})
}

func TestSearchAndReplace(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`return string.find('a.c', '.', 1, true)`:                               "2, 2",
		`return string.find('f(x)\0.', ')\0.')`:                                 "4, 6",
		`return string.find('k=v', '(%w)=()', -3)`:                              "1, 2, k, 3",
		`return string.match('abc', '()', 9)`:                                   "4",
		`return string.match('abc', '%d')`:                                      "nil",
		`return string.match('a', '(a')`:                                        "error: unfinished capture",
		`return string.gmatch('ab^ac', '^a.')()`:                                "^ac",
		`local f = ('a,,b'):gmatch('[^,]*') return f(), f(), f(), f(), f()`:     "a, , , b, ",
		`return string.gsub('k=v', '(%w)=(%w)', '%2=%1 %0%-%')`:                 "v=k k=v-\x00, 1",
		`return string.gsub('abc', 'b*', '-')`:                                  "-a--c-, 4",
		`return string.gsub('aaa', '^a', 7)`:                                    "7aa, 1",
		`return string.gsub('aaa', 'a', 'b', 0)`:                                "aaa, 0",
		`return string.gsub('abc', '%a', {a = 1/4, b = false})`:                 "0.25bc, 3",
		`return ('a b'):gsub('%a', function(c) return c:gsub('.', '<%0>') end)`: "<a> <b>, 2",
		`return string.gsub('a', 'a', '%2')`:                                    "error: invalid capture index",
		`return string.gsub('a', 'a', function() return {} end)`:                "error: invalid replacement value (a table)",
		`return string.gsub('a', 'a')`:                                          "error: bad argument #3 to 'gsub' (string/function/table expected)",

		`local s = ('a'):rep(300) return (s .. s .. 'b'):find(s .. 'b', 1, true)`:                  "301, 601",
		`return #('ab'):rep(5000):gsub('a', function() return 'xyz' end)`:                          "20000",
		`local s = ('a'):rep(300) return (s .. s):gsub(s, function() return s:find(s .. '$') end)`: "11, 2",
	})
}

func TestLargeResultsMeetTheMemoryLimit(t *testing.T) {
	libtest.RunsOutOfMemory(t,
		`return ('x'):rep(2^31 - 1)`,
		`local s = ('x'):rep(1e5) return s:gsub('.', s)`,
		`local s = ('x'):rep(1e5) return s:gsub('.*', ('%0'):rep(1e5))`,
		`local s, t = ('x'):rep(1e6), {} for i = 1, 5000 do t[i] = s end return ('%s'):rep(5000):format(unpack(t))`,
		`return ('a'):match(('a?'):rep(1e6))`,
		`local s, t = ('x'):rep(1e6), {} for i = 1, 5000 do t[i] = s:gsub('^x', 'y') end`,
		`local s, t = ('x'):rep(1e6), {} for i = 1, 5000 do t[i] = (s .. i):gmatch('x') end`,
		`local s = ('x'):rep(1e6)
		 local function nest() return ('ab'):gsub('.', function(c) return c == 'a' and s or nest() end) end nest()`,
	)
}

func TestSlowSearchesCanBeStopped(t *testing.T) {
	libtest.CanBeStopped(t,
		`local s = ('a'):rep(4e6) local long = s .. s redis.call('PING') return long:find(s .. 'b', 1, true)`,
		`local s = ('a'):rep(1e4) redis.call('PING') return s:find('.-.-.-.-b')`,
		`local s = ('a'):rep(1e4) redis.call('PING') return s:gsub('.*.*.*.*b', '')`,
		`local s = ('a'):rep(1e4) redis.call('PING') return s:gmatch('.*.*.*.*b')()`,
	)
}

func TestRandomFormatsAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 2000, func(r libtest.Rand) string {
		directive := "%" + r.Text(3, "-", "+", " ", "#", "0") + r.Pick("", "", "1", "8", "25") +
			r.Pick("", "", ".", ".0", ".1", ".3", ".14", ".17", ".40", ".99") +
			r.Pick("d", "i", "u", "o", "x", "X", "c", "e", "E", "f", "g", "g", "G", "s", "q")
		value := r.Number()
		if r.OneIn(8) {
			directive, value = r.Damage(directive), r.Scalar()
		}
		return fmt.Sprintf("string.format(%s, %s)", libtest.Quote("["+directive+"]"), value)
	})
}

func TestRandomNumeralsAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 1000, func(r libtest.Rand) string {
		numeral := r.Pick("", "", " ", "-", "+") + r.Pick("", "", "0x", "nan(", "inf") +
			r.Text(6, "0", "1", "5", "9", "99999999", "00000001", "f", ".", "e", "e-", "p", "p-", "30", "107", ")", " ", "\x00", "_")
		return fmt.Sprintf("struct.pack('d', %s), string.rep(%s, 1)", libtest.Quote(numeral), r.Number())
	})
}

func TestRandomSlicesAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 500, func(r libtest.Rand) string {
		index := func() string { return r.Pick(r.Small(8), r.Small(8), r.Scalar()) }
		function := r.Pick("sub", "sub", "byte", "upper", "lower", "reverse", "len")
		return fmt.Sprintf("string.%s(%s, %s, %s)", function, libtest.Quote(r.Bytes(8)), index(), index())
	})
}

func randomPattern(r libtest.Rand, depth int) string {
	return r.Join(4, "", func() string {
		switch {
		case depth > 0 && r.OneIn(4):
			return "(" + randomPattern(r, depth-1) + ")"
		case r.OneIn(6):
			return r.Pick("()", "%1", "%2", "%b()", "%baa", "%f[%a]", "%f[^a]", "$", "^", "(", ")", "%", "[", "\x00")
		}
		set := "[" + r.Text(4, "^", "a", "b", "-", "%", "]", "%a", "%d", "1", "(", "a-c") + "]"
		class := "%" + r.Pick("a", "c", "d", "l", "p", "s", "u", "w", "x", "z", "A", "S", "W", "Z", "g", "-", "(")
		return r.Pick("a", "a", "b", ".", ".", set, class) + r.Pick("", "", "*", "+", "-", "?")
	})
}

func TestRandomPatternsAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 3000, func(r libtest.Rand) string {
		subject := r.Text(12, "a", "a", "a", "b", "b", "1", "F", " ", "(", ")", "-", "]", "^", "%", r.Bytes(1))
		args := libtest.Quote(subject) + ", " + libtest.Quote(r.Pick("", "", "", "^")+randomPattern(r, 2))
		index := r.Pick("nil", "nil", r.Small(6))
		switch r.IntN(4) {
		case 0:
			return fmt.Sprintf("string.%s(%s, %s)", r.Pick("find", "match"), args, index)
		case 1:
			return fmt.Sprintf("(function(f) return {f()}, {f()}, {f()}, {f()} end)(string.gmatch(%s))", args)
		}
		template := libtest.Quote(r.Text(3, "x", "%0", "%1", "%2", "%%", "%"))
		replacement := r.Pick(template, template, "{a = 'A', b = false, [2] = 0.5, F = {}}", "function(a, b) return b or #(a .. '') end")
		return fmt.Sprintf("string.gsub(%s, %s, %s)", args, replacement, index)
	})
}
