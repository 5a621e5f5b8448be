package show

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/luagate/luagate/internal/redis/resp"
)

func TestRepliesInTextAndJSON(t *testing.T) {
	for reply, want := range map[string][2]string{
		"+OK":                          {"OK", `{"status":"OK"}`},
		"-ERR \x1b[2J":                 {`(error) "ERR \x1b[2J"`, `{"error":"ERR \u001b[2J"}`},
		"$3\r\né\n":                    {`"é\n"`, `"é\n"`},
		"$1\r\n\xff":                   {`"\xff"`, `{"base64":"/w=="}`},
		"*3\r\n:-1\r\n$-1\r\n*0":       {"[-1, (nil), []]", "[-1,null,[]]"},
		"%1\r\n#t\r\n~2\r\n,inf\r\n(9": {"{(boolean) t: (set) [(double) inf, (big number) 9]}", `{"map":[[true,{"set":[{"double":"inf"},{"big_number":"9"}]}]]}`},
	} {
		value := resp.Value(reply + "\r\n")
		inJSON, err := json.Marshal(Value(value))
		if got := [2]string{Reply(value, Whole), string(inJSON)}; got != want || err != nil {
			t.Errorf("%q: got %s, %v", reply, got, err)
		}
	}
}

func TestALongScriptLeavesRoomForItsKeys(t *testing.T) {
	got := Request([][]byte{[]byte("EVAL"), bytes.Repeat([]byte("x"), 1000), []byte("1"), []byte("key")}, 40)
	if len(got) > 40 || !strings.HasSuffix(got, `x"... 1 key`) {
		t.Errorf("got %s", got)
	}
}

func FuzzWording(f *testing.F) {
	f.Add([]byte("*2\r\n%1\r\n+a\r\n=5\r\ntxt:\x9b\r\n|1\r\n:1\r\n:2\r\n$1\r\n'\r\n"))
	f.Add([]byte(strings.Repeat("*1\r\n", 2*maxDepth) + ":1\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		args := bytes.Split(data, []byte("\r"))
		line := Request(args, Whole)
		if back, _ := resp.SplitLine([]byte(line)); !slices.EqualFunc(back, args, bytes.Equal) {
			t.Errorf("%s reads back as %q", line, back)
		}
		if reply, err := resp.NewReader(bytes.NewReader(data), 64).Next(); err == nil {
			line += Reply(reply, 100)
			if _, err := json.Marshal(Value(reply)); err != nil {
				t.Error(err)
			}
		}
		if strings.ContainsFunc(line, unicode.IsControl) {
			t.Errorf("%q has a control code", line)
		}
	})
}

func TestAScriptIsNamedByItsFirstComment(t *testing.T) {
	for body, want := range map[string]string{
		"return 1":                                    "",
		"#!lua\r\n-- moves money\r\nreturn 1":         `"moves money"`,
		"--[[\n  Adds a job.\n  Input:\n]]\nreturn 1": `"Adds a job."`,
		"-------\n--[[ one line ]]\nreturn '--no'":    `"one line"`,
		"-- a \x1b[31m":                               `"a \x1b[31m"`,
	} {
		if got := FirstComment(body); got != want {
			t.Errorf("%q: got %s, want %s", body, got, want)
		}
	}
}
