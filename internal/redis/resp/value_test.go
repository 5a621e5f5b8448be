package resp_test

import (
	"bytes"
	"slices"
	"strconv"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestValueReadsEveryKindThatRedisSends(t *testing.T) {
	c := testenv.Dial(t, testenv.StartRedis(t, "--enable-debug-command", "yes").Addr)
	if hello := c.Do("HELLO", "3"); hello.Field("mode").Text() != "standalone" || hello.Field("redis") != nil {
		t.Errorf("HELLO gave %s", hello)
	}
	type reading struct {
		kind   resp.Kind
		text   string
		frames int
	}
	for name, want := range map[string]reading{
		"string": {resp.Bulk, "Hello World", 0}, "integer": {resp.Integer, "12345", 0}, "double": {resp.Double, "3.141", 0},
		"bignum": {resp.BigNumber, "1234567999999999999999999999999999999", 0}, "null": {resp.Null, "", 0}, "true": {resp.Boolean, "t", 0},
		"array": {resp.Array, "", 3}, "set": {resp.Set, "", 3}, "map": {resp.Map, "", 6},
		"verbatim": {resp.Verbatim, "This is a verbatim\nstring", 0},
		"attrib":   {resp.Bulk, "Some real reply following the attribute", 0},
	} {
		v := c.Do("DEBUG", "PROTOCOL", name)
		if got := (reading{v.Kind(), v.Text(), v.Len()}); got != want || v.IsNull() != (name == "null") {
			t.Errorf("%s: got %+v, want %+v", v, got, want)
		}
	}
}

func TestValueTellsErrorsAndNullsFromText(t *testing.T) {
	for frame, want := range map[string][4]bool{
		"-BUSY now\r\n": {true, true}, "!4\r\nBUSY\r\n": {true, true}, "-BUSYKEY x\r\n": {true}, "$4\r\nBUSY\r\n": {},
		"+BUSY\r\n": {2: true}, "$-1\r\n": {3: true}, "*-1\r\n": {3: true}, ":-1\r\n": {}, "*0\r\n": {}, "": {},
	} {
		v := resp.Value(frame)
		if got := [4]bool{v.IsError(), v.HasCode("BUSY"), v.IsStatus("BUSY"), v.IsNull()}; got != want {
			t.Errorf("%s: got %v, want %v", v, got, want)
		}
	}
}

func TestAppendFollowsTheProtocol(t *testing.T) {
	for p, want := range map[resp.Protocol]string{
		resp.RESP2: "*4\r\n*3\r\n$2\r\nhi\r\n$-1\r\n*-1\r\n",
		resp.RESP3: "%2\r\n~3\r\n=6\r\ntxt:hi\r\n_\r\n_\r\n",
	} {
		got := slices.Concat(resp.AppendVerbatim(resp.AppendSet(resp.AppendMap(nil, p, 2), p, 3), p, "txt", "hi"), p.NullBulk(), p.NullArray())
		if string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// visit calls every accessor on a frame and on all that it holds.
func visit(t *testing.T, v resp.Value) {
	if read, _ := readAll(bytes.NewReader(v), 64); len(read) != 1 || read[0] != string(v) || v.Kind() == 0 {
		t.Fatalf("%s is not one frame", v)
	}
	if _, isInt := v.Int(); (isInt || v.IsError() || v.IsNull() || v.Text() != "") && v.Len() > 0 {
		t.Fatalf("%s is both a scalar and an aggregate", v)
	}
	items := v.Items()
	if len(items) != v.Len() || v.At(len(items)) != nil || len(items) > 1 && !bytes.Equal(v.Field(string(items[0].Bytes())), items[1]) {
		t.Fatalf("%s has the items %s", v, items)
	}
	for _, item := range items {
		visit(t, item)
	}
}

func FuzzValue(f *testing.F) {
	for _, frame := range append(frames, "9223372036854775807", "-9223372036854775808", "9223372036854775808", "-0", "+1", "01", "0") {
		f.Add([]byte(frame))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		read, _ := readAll(bytes.NewReader(input), 64)
		for _, frame := range read {
			visit(t, resp.Value(frame))
		}
		// No text can add a frame to the one that carries it.
		visit(t, resp.NewError(string(input)))
		if bulk := resp.Value(resp.AppendBulk(nil, input)); !bytes.Equal(bulk.Bytes(), input) {
			t.Fatalf("%s has lost its text", bulk)
		}
		want, err := strconv.ParseInt(string(input), 10, 64)
		canonical := err == nil && strconv.FormatInt(want, 10) == string(input)
		if got, ok := resp.ParseInt(input); ok != canonical || ok && got != want {
			t.Fatalf("ParseInt gave %d, %v", got, ok)
		}
	})
}
