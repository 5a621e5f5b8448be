package capture

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
)

var began = time.UnixMicro(1_700_000_000_000_000)

// withData returns the recording of testdata/version2.rec.
func withData(t *testing.T) []byte {
	t.Helper()
	var d disk
	w, err := newWriter(&d, Options{Settings: Settings{Data: true}})
	if err != nil {
		t.Fatal(err)
	}
	err = errors.Join(
		w.AppendData(0, command.Args("SET", "n", "5")),
		w.AppendData(0, command.Args("PEXPIREAT", "n", "1700000100000")),
		w.AppendData(3, command.Args("RPUSH", "l", "\x00\xff", "")),
		w.AppendData(0, command.Args("SCRIPT", "LOAD", "return 1")),
		w.AppendData(0, command.Args("SCRIPT", "LOAD", "redis.call('MIGRATE', 'h', 1, 'k', 0, 1, 'AUTH', 'secret')")),
		w.EndData(began))
	w.Append(exchange("INCR n", ":6"))
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return d.Bytes()
}

// That file must never be made again: it stands for those that users have.
func TestAFileOfVersion2StillOpens(t *testing.T) {
	kept, err := os.ReadFile("testdata/version2.rec")
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		`0 ["SET" "n" "5"]`, `0 ["PEXPIREAT" "n" "1700000100000"]`, `3 ["RPUSH" "l" "\x00\xff" ""]`,
		`0 ["SCRIPT" "LOAD" "return 1"]`, `0 ["SCRIPT" "LOAD" "(redacted)"]`,
	}
	for _, file := range [][]byte{kept, withData(t)} {
		var got []string
		r, err := NewReader(bytes.NewReader(file))
		for err == nil {
			var record *Record
			if record, err = r.NextData(); err == nil {
				got = append(got, fmt.Sprintf("%d %q", record.DB, record.Args))
			}
		}
		if !errors.Is(err, io.EOF) || !slices.Equal(got, want) || !r.Began.Equal(began) || file[len(Magic)] != 2 {
			t.Errorf("%v: %s", err, got)
		}
		wantRecords(t, file, []*Record{exchange("INCR n", ":6")})
	}
}

func TestARecordingWithoutDataStaysVersion1(t *testing.T) {
	if version := written(t)[len(Magic)]; version != 1 {
		t.Errorf("it has version %d", version)
	}
}

func TestUnknownFieldsOfTheStartArePassedOver(t *testing.T) {
	var p packer
	start := appendEntry(nil, startEntry, []byte("\x01\x7f\x03new\x01\x00"))
	r, err := NewReader(bytes.NewReader(p.appendBlocks(fileHeader(2), start)))
	if err != nil || r.Settings != (Settings{Strict: true, Data: true}) {
		t.Errorf("%+v, %v", r, err)
	}
}
