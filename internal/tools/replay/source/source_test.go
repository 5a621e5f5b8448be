package source

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/luagate/luagate/internal/tools/replay/show"
)

// readAll returns a line for each record and call.
func readAll(input io.Reader) (text, warning string, err error) {
	s, err := New("input", input)
	if err != nil {
		return "", "", err
	}
	var out strings.Builder
	for {
		r, err := s.Next()
		if errors.Is(err, io.EOF) {
			return out.String(), s.Warning(), nil
		}
		if err != nil {
			return out.String(), "", err
		}
		fmt.Fprintf(&out, "%d %d %d %s\n", max(r.Time.UnixMicro(), 0), r.Conn, r.DB, show.Request(r.Args, show.Whole))
		for _, run := range r.Runs {
			for _, call := range run.Calls {
				fmt.Fprintf(&out, "  %s\n", show.Request(call.Args, show.Whole))
			}
		}
	}
}

const (
	monitorText = `1.000001 [0 lua] "incr" "orphan"
2.000002 [0 127.0.0.1:5000] "SET" "k" "a \"b\" \\ \x00\xff\r\n" "]"
3.000003 [7 [::1]:5001] "EVAL" "return 1" "0"
3.000004 [7 lua] "incr" "n"
4.500000 [0 unix:/run/my redis.sock] "AUTH" "secret"
5.000000 [0 127.0.0.1:5000] "GET" ""
`
	monitorRecords = `2000002 1 0 SET k "a \"b\" \\ \x00\xff\r\n" ]
3000003 2 7 EVAL "return 1" 0
  incr n
4500000 3 0 AUTH (redacted)
5000000 1 0 GET ""
`
	aofText = "*2\r\n$6\r\nSELECT\r\n$1\r\n3\r\n#TS:9\r\n*3\r\n$3\r\nSET\r\n$0\r\n\r\n$4\r\n*1\r\n\r\n"
)

func encoded(t testing.TB, e encoding.Encoding, text string) string {
	t.Helper()
	saved, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return saved
}

func TestMonitorTextReadsTheSameHoweverItWasSaved(t *testing.T) {
	ending := func(end string) string { return strings.ReplaceAll(monitorText, "\n", end) }
	for name, saved := range map[string]string{
		"plain":               monitorText,
		"the leading OK":      "OK\n" + monitorText,
		"from a terminal":     "127.0.0.1:6379> MONITOR\nOK\n" + monitorText,
		"from a socket":       "+OK\r\n+" + strings.TrimSuffix(ending("\r\n+"), "+"),
		"CRLF":                ending("\r\n"),
		"CR":                  ending("\r"),
		"blank lines":         "\n\n" + ending(" \n\t\n  "),
		"no last newline":     strings.TrimSpace(monitorText),
		"a byte-order mark":   "\ufeffOK\r\n" + monitorText,
		"UTF-16LE":            encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "OK\r\n"+ending("\r\n")),
		"UTF-16BE":            encoded(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), monitorText),
		"UTF-16 with no mark": encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), monitorText),
		"UTF-32":              encoded(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), monitorText),
	} {
		for _, input := range []io.Reader{strings.NewReader(saved), iotest.OneByteReader(strings.NewReader(saved))} {
			if got, warning, err := readAll(input); got != monitorRecords || warning != "" || err != nil {
				t.Errorf("%s: %q, %v:\n%s", name, warning, err, got)
			}
		}
	}
}

func TestALastLineThatIsCutOffIsLeftOut(t *testing.T) {
	const last = `6.000000 [0 127.0.0.1:5000] "SET" "key" "va\"l\x00ue"`
	for size := 1; size < len(last); size++ {
		got, warning, err := readAll(strings.NewReader(monitorText + last[:size]))
		if got != monitorRecords || !strings.Contains(warning, "line 7") || err != nil {
			t.Errorf("%s: %q, %v:\n%s", last[:size], warning, err, got)
		}
	}
}

func TestALongLineIsReadWhole(t *testing.T) {
	value := strings.Repeat("v", 1<<20)
	if got, _, err := readAll(strings.NewReader(`1.0 [0 c] "ECHO" "` + value + "\"\n")); err != nil || got != "1000000 1 0 ECHO "+value+"\n" {
		t.Errorf("%d bytes, %v", len(got), err)
	}
}

func TestAnAOFIsReadUpToItsTornTail(t *testing.T) {
	const (
		want = "0 1 0 SELECT 3\n9000000 1 3 SET \"\" \"*1\\r\\n\"\n"
		last = "*1\r\n$4\r\nPING\r\n"
	)
	for size := range len(last) {
		got, warning, err := readAll(strings.NewReader(aofText + last[:size]))
		if got != want || (warning != "") != (size > 0) || err != nil {
			t.Errorf("%q: %q, %v:\n%s", last[:size], warning, err, got)
		}
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for input, want := range map[string]string{
		"":                                  "it is empty",
		"\ufeff\r\n":                        "it is empty",
		"REDIS0010\xfa":                     "RDB preamble",
		"SET k v\n":                         `not a luagate recording, an AOF of plain commands or MONITOR text (line 1 is "SET k v")`,
		"* a list\n":                        "not a luagate recording",
		"\x1f\x8b\x08\x00\x00":              "not a luagate recording",
		"OK\r\n\r\nnote\r\n" + monitorText:  "line 3 is not a line of MONITOR",
		aofText + "*1\r\n:1\r\n":            "damaged in the command at byte 59",
		aofText + "*1\r\n$1\r\nab\r\n":      "damaged in the command at byte 59",
		aofText + "garbage\r\n" + aofText:   "damaged in the command at byte 59",
		aofText + "*1\r\n$-1\r\n" + aofText: "damaged in the command at byte 59",
	} {
		if _, _, err := readAll(strings.NewReader(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", input, err, want)
		}
	}
}

func FuzzText(f *testing.F) {
	f.Add(monitorText)
	f.Add(aofText)
	f.Add(encoded(f, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "OK\r\n"+monitorText))
	f.Add(`1.1 [0 c] "ACL" "SETUSER" "u" ">p"` + "\r" + `1.1 [0 c] "MIGRATE" "h" "1" "" "0" "1" "AUTH2" "u" "p" "KEYS" "k"`)
	f.Fuzz(func(t *testing.T, input string) {
		outcome := func(input io.Reader) string { return fmt.Sprint(readAll(input)) }
		if whole, inPieces := outcome(strings.NewReader(input)), outcome(iotest.OneByteReader(strings.NewReader(input))); whole != inPieces {
			t.Errorf("read at once:\n%s\nbyte by byte:\n%s", whole, inPieces)
		}
	})
}
