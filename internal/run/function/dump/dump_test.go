package dump

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func sign(records string, version uint16) []byte {
	payload := binary.LittleEndian.AppendUint16([]byte(records), version)
	return binary.LittleEndian.AppendUint64(payload, checksum(payload))
}

func decode(payload []byte) (codes []string, err error) {
	for code, err := range Decode(payload) {
		if err != nil {
			return nil, err
		}
		codes = append(codes, code)
	}
	return codes, nil
}

// libraries have lengths of each encoding, and range from incompressible to one long run.
func libraries() []string {
	random := rand.New(rand.NewPCG(1, 2))
	var codes []string
	for _, size := range []int{0, 30, 300, 9000, 70_000} {
		for _, alphabet := range []int{1, 3, 20, 160} {
			filler := make([]byte, size)
			for i := range filler {
				filler[i] = byte('^' + random.IntN(alphabet))
			}
			codes = append(codes, fmt.Sprintf(
				"#!lua name=l%d\nredis.register_function('f%[1]d', function() end) --[[%s]]", len(codes), filler))
		}
	}
	return codes
}

func TestLibrariesMoveToRedisAndBack(t *testing.T) {
	redis, codes := testenv.Dial(t, testenv.StartRedis(t).Addr), libraries()
	redis.Want("+OK\r\n", "FUNCTION", "RESTORE", string(Encode(codes)))
	slices.Sort(codes)
	for _, compression := range []string{"yes", "no"} {
		redis.Do("CONFIG", "SET", "rdbcompression", compression)
		got, err := decode(redis.Do("FUNCTION", "DUMP").Bytes())
		if slices.Sort(got); err != nil || !slices.Equal(got, codes) {
			t.Errorf("rdbcompression %s: %v, %.60q", compression, err, got)
		}
	}
}

func TestAPayloadHasTheBytesOfRedis(t *testing.T) {
	testenv.NeedRedis70(t, "payloads have its version, so that any server can restore them")
	redis := testenv.Dial(t, testenv.StartRedis(t).Addr)
	for _, codes := range [][]string{
		nil,
		{"#!lua name=a\nredis.register_function('f',function()end)"},
		{"#!lua name=a\n" + strings.Repeat("local function id(x) return x end\n", 30) + "redis.register_function('id', id)"},
	} {
		for _, code := range codes {
			redis.Want("$1\r\na\r\n", "FUNCTION", "LOAD", "REPLACE", code)
		}
		if got, want := Encode(codes), redis.Do("FUNCTION", "DUMP").Bytes(); !slices.Equal(got, want) {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
}

// A library's code is never a number, so Redis shows this encoding only for a key.
func TestIntegersReadAsRedisWritesThem(t *testing.T) {
	redis := testenv.Dial(t, testenv.StartRedis(t).Addr)
	for _, number := range []string{"0", "-1", "127", "-128", "128", "-32768", "32768", "2147483647", "-2147483648"} {
		redis.Do("SET", "n", number)
		value := redis.Do("DUMP", "n").Text()
		got, err := decode(sign("\xf5"+value[1:len(value)-footerSize], version))
		if err != nil || !slices.Equal(got, []string{number}) {
			t.Errorf("%q: %q, %v", value, got, err)
		}
	}
}

func TestPayloadsOfLaterVersionsAreRead(t *testing.T) {
	for _, later := range []uint16{11, 12, 80} {
		if got, err := decode(sign("\xf5\x04code", later)); err != nil || !slices.Equal(got, []string{"code"}) {
			t.Errorf("version %d: %q, %v", later, got, err)
		}
	}
}

func TestCompressedStringsMayGrowOnlySoFar(t *testing.T) {
	record := appendString(nil, strings.Repeat("a", 1000))
	r := &reader{rest: slices.Concat(record, record), room: 1999}
	_, first := r.string()
	if _, second := r.string(); !first || second {
		t.Errorf("read the first: %t, the second: %t", first, second)
	}
}

var malformed = map[string]error{
	"\x00\x01a": errRecord,
	"\xf5\x05a": errCode,
	"\xf5\x81\xff\xff\xff\xff\xff\xff\xff\xff": errCode,
	"\xf5\x82":                              errCode,
	"\xf5\xc4":                              errCode,
	"\xf5\xc2\x01":                          errCode,
	"\xf5\xc3\x02\x03\x20\x00":              errCode, // refers to nothing
	"\xf5\xc3\x02\x02\x01a":                 errCode, // a run is cut short
	"\xf5\xc3\x03\x0a\x00a\xe0":             errCode, // a reference is cut short
	"\xf5\xc3\x02\x80\x10\x00\x00\x00\x00a": errCode, // far shorter than it says
	"\xf5\xc3\x05\x02\x00a\xe0\xff\x00":     errCode, // longer than it says
	"\xf6":                                  errName,
	"\xf6\x01a":                             errEngine,
	"\xf6\x01a\x03LUA":                      errIndicator,
	"\xf6\x01a\x03LUA\x01":                  errDescription,
	"\xf6\x01a\x03LUA\x00":                  errBlob,
}

func TestMalformedPayloadsAreRefused(t *testing.T) {
	for records, want := range malformed {
		if _, err := decode(sign(records, version)); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", records, err, want)
		}
	}
	whole := Encode([]string{"code"})
	for i := range whole {
		changed := slices.Clone(whole)
		changed[i]++
		for _, payload := range [][]byte{changed, whole[:i]} {
			if _, err := decode(payload); !errors.Is(err, errFooter) {
				t.Errorf("%q: %v", payload, err)
			}
		}
	}
}

// FuzzDecode signs its input, which would otherwise never get past the checksum.
func FuzzDecode(f *testing.F) {
	for records := range malformed {
		f.Add(records)
	}
	f.Add("\xf6\x01a\x03LUA\x01\x01d\x04code\xf5\xc1\x01\x02")
	f.Add("\xf5" + string(appendString(nil, libraries()[9])))
	f.Fuzz(func(t *testing.T, records string) {
		codes, _ := decode(sign(records, version))
		codes = append(codes, records)
		if again, err := decode(Encode(codes)); err != nil || !slices.Equal(again, codes) {
			t.Errorf("%q came back as %q, %v", codes, again, err)
		}
	})
}
