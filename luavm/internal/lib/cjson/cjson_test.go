package cjson_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/luagate/luagate/luavm/internal/testkit/libtest"
)

func TestEncode(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`return cjson.encode({1, 'a', {id = {true}}, {}, cjson.null})`:  `[1,"a",{"id":[true]},{},null]`,
		`return cjson.encode('/"\\\0\b\31\127\255')`:                    `"\/\"\\\u0000\b\u001f\u007f` + "\xff\"",
		`return cjson.encode({1234567890123456, 1/3})`:                  `[1.2345678901235e+15,0.33333333333333]`,
		`return cjson.encode({[3] = 1}), cjson.encode({'a', n = 2})`:    `[null,null,1], {"1":"a","n":2}`,
		`return cjson.encode({[2^31] = 1})`:                             `{"2147483648":1}`,
		`return cjson.encode({id = 1, name = 2, state = 3, tries = 4})`: `{"id":1,"tries":4,"name":2,"state":3}`,
		`return cjson.encode({[11] = 1})`:                               "error: Cannot serialise table: excessively sparse array",
		`return cjson.encode(1/0)`:                                      "error: Cannot serialise number: must not be NaN or Inf",
		`return cjson.encode({[true] = 1})`:                             "error: Cannot serialise boolean: table key must be a number or string",
		`return cjson.encode({type})`:                                   "error: Cannot serialise function: type not supported",
		`local t = {} t[1] = t return cjson.encode(t)`:                  "error: Cannot serialise, excessive nesting (1001)",
		`return cjson.encode(1, 2)`:                                     "error: bad argument #1 to 'encode' (expected 1 argument)",

		`local a, b = cjson.encode(('a'):rep(5000)), cjson.encode(('b'):rep(5000)) return a:sub(1, 2), #b`: `"a, 5002`,
	})
}

func TestDecode(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`return cjson.decode(' {"a": [1, null, false]}\r\n')`:      "{a={1=1 2=userdata: (nil) 3=false}}",
		`return cjson.decode([["\u00e9\ud83d\ude80\u0000\/"]])`:    "é🚀\x00/",
		`return unpack(cjson.decode('[0x1F,+3,007,2.,-inf,NaN]'))`: "31, 3, 7, 2, -inf, nan",
		`return cjson.decode('12\0junk')`:                          "12",
		`return cjson.decode('')`:                                  "error: Expected value but found T_END at character 1",
		`return cjson.decode('[1,]')`:                              "error: Expected value but found T_ARR_END at character 4",
		`return cjson.decode('{"a":1,}')`:                          "error: Expected object key string but found T_OBJ_END at character 8",
		`return cjson.decode('{"a" 1}')`:                           "error: Expected colon but found T_NUMBER at character 6",
		`return cjson.decode('{} x')`:                              "error: Expected the end but found invalid token at character 4",
		`return cjson.decode('"ab')`:                               "error: Expected value but found unexpected end of string at character 4",
		`return cjson.decode([["a\ud83dx"]])`:                      "error: Expected value but found invalid unicode escape code at character 3",
		`return cjson.decode('[\0001\0]\0')`:                       "error: JSON parser does not support UTF-16 or UTF-32",
		`return cjson.decode(('['):rep(1001))`:                     "error: Found too many nested data structures (1001) at character 1001",
	})
}

func TestSettings(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`local r = '' for k in pairs(cjson.new()) do r = r .. k .. ' ' end return r`: "_NAME encode decode_max_depth _VERSION decode_invalid_numbers " +
			"encode_keep_buffer null encode_number_precision new encode_max_depth encode_invalid_numbers decode encode_sparse_array ",

		`return cjson.encode_keep_buffer(), cjson.encode_sparse_array()`:         "true, false, 2, 10",
		`cjson.encode_sparse_array('on') return cjson.encode({[99] = 1})`:        `{"99":1}`,
		`cjson.encode_number_precision(3) return cjson.encode({math.pi, 12345})`: "[3.14,1.23e+04]",
		`return cjson.encode_invalid_numbers('null'), cjson.encode(1/0)`:         "null, null",
		`cjson.encode_invalid_numbers(true) return cjson.encode({-1/0, 0/0})`:    "[-inf,nan]",
		`cjson.decode_invalid_numbers(false) return cjson.decode('01')`:          "error: Expected value but found invalid number at character 1",
		`cjson.new().encode_number_precision(2) return cjson.encode(1.25)`:       "1.25",
		`return cjson.encode_sparse_array(nil, -1)`:                              "error: bad argument #1 to 'encode_sparse_array' (expected integer between 0 and 2147483647)",
		`return cjson.encode_keep_buffer('maybe')`:                               "error: bad argument #1 to 'encode_keep_buffer' (invalid option 'maybe')",
		`return cjson.encode_max_depth(1, 2)`:                                    "error: bad argument #2 to 'encode_max_depth' (found too many arguments)",
	})
}

func TestDepthIsBoundedWhateverTheSettings(t *testing.T) {
	const unlimited = `cjson.encode_max_depth(2^31 - 1) cjson.decode_max_depth(2^31 - 1) local t = {} `
	libtest.Examples(t, map[string]string{
		unlimited + `t[1] = t return cjson.encode(t)`:         "error: Cannot serialise, excessive nesting (7998)",
		unlimited + `t.a = t return cjson.encode(t)`:          "error: Cannot serialise, excessive nesting (4000)",
		unlimited + `return cjson.decode(('['):rep(1e5))`:     "error: Found too many nested data structures (7999) at character 7999",
		unlimited + `return cjson.decode(('{"a":'):rep(1e5))`: "error: Found too many nested data structures (4000) at character 19996",
	})
}

func TestSettingsDoNotReachTheNextRun(t *testing.T) {
	for range 10 {
		if got := libtest.Show(t, `return cjson.encode(1.25), cjson.encode_number_precision(1)`); got != "1.25, 1" {
			t.Fatalf("got %s", got)
		}
	}
}

func TestLargeResultsMeetTheMemoryLimit(t *testing.T) {
	libtest.RunsOutOfMemory(t,
		`local t = {('x'):rep(1000)} for i = 1, 40 do t = {t, t} end return cjson.encode(t)`,
		`cjson.encode_sparse_array(false, 0) return cjson.encode({[2^31 - 1] = 1})`,
		`return cjson.decode('[' .. ('[[]],'):rep(2e5) .. '1]')`,
	)
}

func TestEncodingCanBeStopped(t *testing.T) {
	libtest.CanBeStopped(t, `local t = {} for i = 1, 60 do t = {t, t} end redis.call('PING') return cjson.encode(t)`)
}

func randomSettings(r libtest.Rand) string {
	return "local c = cjson.new() " + r.Text(3,
		"c.encode_sparse_array(true) ", "c.encode_sparse_array(nil, 1, 3) ", "c.encode_sparse_array(nil, 0) ",
		"c.encode_invalid_numbers(true) ", "c.encode_invalid_numbers('null') ", "c.decode_invalid_numbers(false) ",
		"c.encode_max_depth(2) ", "c.decode_max_depth(2) ", fmt.Sprintf("c.encode_number_precision(%d) ", 1+r.IntN(14)))
}

func randomJSON(r libtest.Rand, depth int) string {
	text := func() string {
		return `"` + r.Text(4, "a", "b", "id", "é", `\n`, `\"`, `\/`, `\u0041`, `\u20ac`, `\ud83d\uDE80`, `\uFFFD`) + `"`
	}
	value := func() string { return r.Pick("", "", " ", "\n") + randomJSON(r, depth-1) }
	switch {
	case depth > 0 && r.OneIn(2):
		return "{" + r.Join(12/depth, ",", func() string { return text() + ":" + value() }) + "}"
	case depth > 0 && !r.OneIn(3):
		return "[" + r.Join(12/depth, ",", value) + "]"
	case r.OneIn(30):
		return r.Pick("", "-", "+") + r.Pick("0x1f", "01", "1.", ".5", "1e", "inf", "Infinity", "NaN", "nan(1)", "nul", `"\ude80"`)
	}
	return r.Pick(text(), "true", "false", "null", r.Small(1000), fmt.Sprint(r.NormFloat64()*1e20))
}

func TestRandomValuesEncodeAsInRedis(t *testing.T) {
	libtest.Differential(t, 1000, func(r libtest.Rand) string {
		return fmt.Sprintf("(function() %s return c.encode(%s) end)()", randomSettings(r), r.Value(1+r.IntN(3)))
	})
}

func TestRandomTextsDecodeAsInRedis(t *testing.T) {
	libtest.Differential(t, 1500, func(r libtest.Rand) string {
		text := randomJSON(r, r.IntN(4))
		if r.OneIn(2) {
			text = r.Damage(text)
		}
		return fmt.Sprintf("(function() %s return c.decode(%s) end)()", randomSettings(r), libtest.Quote(text))
	})
}

func TestRandomSettingsAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 300, func(r libtest.Rand) string {
		setting := r.Pick("encode_sparse_array", "encode_max_depth", "decode_max_depth", "encode_number_precision",
			"encode_keep_buffer", "encode_invalid_numbers", "decode_invalid_numbers")
		argument := func() string { return r.Pick(r.Scalar(), r.Small(16), "'on'", "'off'", "'null'", "true", "nil") }
		return fmt.Sprintf("cjson.new().%s(%s)", setting, r.Join(3, ", ", argument))
	})
}

// reencode returns the decoded input as JSON, or the error of decoding it.
const reencode = `
cjson.encode_invalid_numbers('null')
local ok, value = pcall(cjson.decode, ARGV[1])
return ok and {cjson.encode(value)} or value`

func FuzzDecode(f *testing.F) {
	f.Add(`{"id":7,"args":["x\n\u00e9\ud83d\ude80",-2.5e3,false,null],"opts":{}}`)
	f.Add(`[0x1F,+3,-inf,nan(1)`)
	f.Fuzz(func(t *testing.T, text string) {
		reply := libtest.Eval(t, reencode, text)
		if reply.Len() == 1 {
			if encoded := reply.At(0).Bytes(); !json.Valid(encoded) {
				t.Fatalf("encoded as %q, which is not JSON", encoded)
			}
			return
		}
		// Go takes a lone surrogate and deeper nesting, and cjson does not.
		message := reply.Text()
		if reply.IsError() || json.Valid([]byte(text)) && !strings.Contains(message, "unicode") && !strings.Contains(message, "nested") {
			t.Fatal(reply)
		}
	})
}
