package source

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"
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
			return out.String(), strings.Join(s.Warnings(), "\n"), nil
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
	monitorText = `2.000002 [0 127.0.0.1:5000] "SET" "k" "a \"b\" \\ \x00\xff\r\n" "]"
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

func gzipped(t testing.TB, text string) string {
	t.Helper()
	var out strings.Builder
	w := gzip.NewWriter(&out)
	if _, err := io.WriteString(w, text); errors.Join(err, w.Close()) != nil {
		t.Fatal(err)
	}
	return out.String()
}

func zstdPacked(t testing.TB, text string) string {
	t.Helper()
	w, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	return string(w.EncodeAll([]byte(text), nil))
}

func TestMonitorTextReadsTheSameHoweverItWasSaved(t *testing.T) {
	ending := func(end string) string { return strings.ReplaceAll(monitorText, "\n", end) }
	for name, saved := range map[string]string{
		"plain":                  monitorText,
		"the leading OK":         "OK\n" + monitorText,
		"from a terminal":        "127.0.0.1:6379> MONITOR\nOK\n" + monitorText,
		"from a socket":          "+OK\r\n+" + strings.TrimSuffix(ending("\r\n+"), "+"),
		"in colour":              "\x1b]0;title\a\x1b[?2004l" + ending("\x1b[0m\r\n\x1b[32m"),
		"ended by Ctrl-C":        strings.TrimSpace(monitorText) + "^C\n",
		"from a container's log": "[pod/redis-0] 2030-01-02T15:04:05.123Z " + strings.TrimSuffix(ending("\n[pod/redis-0] | "), "[pod/redis-0] | "),
		"gzip":                   gzipped(t, monitorText),
		"zstd":                   zstdPacked(t, monitorText),
		"CRLF":                   ending("\r\n"),
		"CR":                     ending("\r"),
		"blank lines":            "\n\n" + ending(" \n\t\n  "),
		"no last newline":        strings.TrimSpace(monitorText),
		"a byte-order mark":      "\ufeffOK\r\n" + monitorText,
		"UTF-16LE":               encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "OK\r\n"+ending("\r\n")),
		"UTF-16BE":               encoded(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), monitorText),
		"UTF-16 with no mark":    encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), monitorText),
		"UTF-32":                 encoded(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), monitorText),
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
		if got != monitorRecords || !strings.Contains(warning, "line 6") || err != nil {
			t.Errorf("%s: %q, %v:\n%s", last[:size], warning, err, got)
		}
	}
}

func TestWhatIsNoPlainLineOfMonitorIsCounted(t *testing.T) {
	const (
		warned = "Warning: Using a password with '-a' or '-u' option on the command line interface may not be safe.\n"
		get    = `1.5 [0 c] "GET" "k"` + "\n"
	)
	packed := gzipped(t, monitorText)
	for name, test := range map[string]struct{ text, records, warning string }{
		"around it": {
			"$ redis-cli -a secret monitor 2>&1\n" + warned + "OK\n" + monitorText + "Error: Server closed the connection\n(12.5s)\n$ ",
			monitorRecords, "lines that are not commands, and were left out: 5 (the first is line 1)",
		},
		"inside it": {get + "Reconnecting...\nOK\n" + get, "1500000 1 0 GET k\n1500000 1 0 GET k\n", "lines that are not commands, and were left out: 1 (the first is line 2)"},
		"quoted":    {`"OK"` + "\n" + strconv.Quote(strings.TrimSpace(get)) + "\n", "1500000 1 0 GET k\n", ""},
		"Kvrocks":   {`1.5 [__namespace 10.0.0.1:5] "GET" "k"` + "\n", "1500000 1 0 GET k\n", ""},
		"two namespaces": {
			`1.5 [a c] "GET" "k"` + "\n" + `1.5 [b d] "GET" "k"` + "\n", "1500000 1 0 GET k\n1500000 2 0 GET k\n",
			"the text has several namespaces, which all count as database 0",
		},
		"no FCALL line": {
			get + `2.0 [3 lua] "incr" "n"` + "\n" + `3.0 [0 c] "MULTI"` + "\n" + get + `4.0 [0 lua] "incr" "m"` + "\n",
			"1500000 1 0 GET k\n2000000 0 3 incr n\n3000000 1 0 MULTI\n1500000 1 0 GET k\n4000000 1 0 incr m\n",
			"lua lines with no script in front, which were taken as plain commands: 2",
		},
		"gzip without its end": {packed[:len(packed)-4], monitorRecords, "the compressed file is cut off"},
	} {
		if got, warning, err := readAll(strings.NewReader(test.text)); got != test.records || warning != test.warning || err != nil {
			t.Errorf("%s: %q, %v:\n%s", name, warning, err, got)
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
		"":                     "it is empty",
		"\ufeff\r\n":           "it is empty",
		"SET k v\n":            "not a luagate recording, an AOF, an RDB file or MONITOR text",
		"* a list\n":           "not a luagate recording",
		"\x1f\x8b\x08\x00\x00": "gzip header is damaged",
		"OK\r\n\r\n1.5 [0 c] \"SET\" \"wrap\r\nped\"\r\n" + monitorText: "line 3 is not a whole line of MONITOR",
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
