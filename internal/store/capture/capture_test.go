package capture

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// disk stands in for a file, to be full or to hang.
type disk struct {
	bytes.Buffer
	beforeWrite func() error
}

func (d *disk) Write(p []byte) (int, error) {
	if d.beforeWrite != nil && d.Len() > 0 {
		if err := d.beforeWrite(); err != nil {
			d.Buffer.Write(p[:len(p)/2])
			return len(p) / 2, err
		}
	}
	return d.Buffer.Write(p)
}

func (*disk) Sync() error  { return nil }
func (*disk) Close() error { return nil }

func start(t testing.TB, d *disk) *Writer {
	t.Helper()
	w, err := newWriter(d, Options{})
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func written(t testing.TB, records ...*Record) []byte {
	t.Helper()
	var d disk
	w := start(t, &d)
	for _, record := range records {
		w.Append(record)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return d.Bytes()
}

func read(file []byte) (records []*Record, ending Ending, err error) {
	r, err := NewReader(bytes.NewReader(file))
	for err == nil {
		var record *Record
		if record, err = r.Next(); err == nil {
			records = append(records, record)
		} else if errors.Is(err, io.EOF) {
			return records, r.Ending, nil
		}
	}
	return records, Ending{}, err
}

func exchange(request, reply string) *Record {
	args, _ := resp.SplitLine([]byte(request))
	r := &Record{Time: time.UnixMicro(1_700_000_000_000_000), Conn: 1, Protocol: resp.RESP2, Args: args}
	if reply != "" {
		r.Reply = resp.Value(reply + "\r\n")
	}
	return r
}

func call(request, reply string) Call {
	r := exchange(request, reply)
	return Call{Args: r.Args, Reply: r.Reply}
}

// version1 returns the records of testdata/version1.rec.
func version1() []*Record {
	const (
		library = "#!lua name=counters\nredis.register_function('bump', function(keys, args) return redis.call('INCRBY', keys[1], args[1]) end)"
		script  = "return redis.acl_check_cmd('GET', KEYS[1]) and redis.call('GET', KEYS[1])"
	)
	records := []*Record{
		exchange(`SET bytes "\x00\xff\r\n"`, "+OK"),
		exchange("FCALL bump 1 n 5", ":5"),
		exchange("MULTI", "+OK"),
		exchange("INCR n", "+QUEUED"),
		exchange(`EVAL "`+script+`" 1 n`, "+QUEUED"),
		exchange("EXEC", "*2\r\n:6\r\n$1\r\n6"),
		exchange("HGETALL none", "%0"),
		exchange("BLPOP never 0", ""),
		exchange("", ""),
	}
	records[1].Runs = []Run{{
		SHA: digest([]byte(library)), Body: library, Function: "bump", Keys: command.Args("n"), Args: command.Args("5"),
		Seed: -7, Calls: []Call{call("INCRBY n 5", ":5")}, Reply: resp.NewInt(5),
	}}
	check := call("GET n", ":1")
	check.Check = true
	records[5].Runs = []Run{{
		SHA: digest([]byte(script)), Body: script, Keys: command.Args("n"), Strict: true,
		Calls: []Call{check, call("GET n", "$1\r\n6")}, Reply: resp.Value("$1\r\n6\r\n"),
	}}
	for i, r := range records {
		r.Time, r.Latency = r.Time.Add(time.Duration(i)*time.Second), time.Duration(i)*time.Millisecond
	}
	records[6].Conn, records[6].DB, records[6].Protocol, records[6].Time = 300, 15, resp.RESP3, records[0].Time
	return records
}

func wantRecords(t *testing.T, file []byte, want []*Record) {
	t.Helper()
	got, ending, err := read(file)
	if err != nil || ending != (Ending{}) || len(got) != len(want) {
		t.Fatalf("read %d of %d records, and ended with %+v, %v", len(got), len(want), ending, err)
	}
	for i := range want {
		if !reflect.DeepEqual(got[i], want[i]) {
			t.Fatalf("record %d:\n got %.900s\nwant %.900s", i, fmt.Sprint(got[i]), fmt.Sprint(want[i]))
		}
	}
}

// That file must never be made again: it stands for those that users have.
func TestAFileOfVersion1StillOpens(t *testing.T) {
	file, err := os.ReadFile("testdata/version1.rec")
	if err != nil {
		t.Fatal(err)
	}
	wantRecords(t, file, version1())

	file[len(Magic)] = Version + 1
	if _, _, err := read(file); err == nil || !strings.Contains(err.Error(), "use a newer one") {
		t.Errorf("a later version gives %v", err)
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

func TestRecordsComeBackAsTheyWentIn(t *testing.T) {
	large := exchange("SET k", "+OK")
	large.Args = append(large.Args, noise(3*maxBlock), []byte{})
	records := append(version1(), large, exchange("EXEC", "*1\r\n:1\r\n:2"))
	wantRecords(t, written(t, records...), records)
}

func TestABodyIsStoredOnce(t *testing.T) {
	body := noise(2 * maxBlock) // compression cannot see a repeat this far back
	eval := exchange("EVAL body 0", ":1")
	eval.Args[1], eval.Runs = body, []Run{{SHA: digest(body), Body: string(body), Reply: eval.Reply}}
	records := []*Record{eval, eval, eval}
	file := written(t, records...)
	if wantRecords(t, file, records); len(file) > len(body)+1000 {
		t.Errorf("a body of %d bytes takes %d", len(body), len(file))
	}
}

func TestTheTableOfBodiesIsBounded(t *testing.T) {
	var records []*Record
	for i := range maxScripts + 10 {
		records = append(records, exchange(fmt.Sprintf("EVAL 'return %d' 0", i%(maxScripts+5)), ":1"))
	}
	file := written(t, records...)
	wantRecords(t, file, records)
	r, err := NewReader(bytes.NewReader(file))
	for err == nil {
		_, err = r.Next()
	}
	if held := len(r.decoder.scripts); held != 10 {
		t.Errorf("the reader holds %d bodies at the end", held)
	}
}

// inBlocks returns a file with a block for each record, and where each ends.
func inBlocks(t *testing.T, records []*Record) (file []byte, ends []int) {
	t.Helper()
	d := new(disk)
	out := &output{file: d, limit: 1 << 20}
	d.Buffer.Write(out.packer.appendBlocks(fileHeader(1), appendEntry(nil, startEntry, []byte{0})))
	for _, record := range records {
		if err := errors.Join(out.add([]*Record{record}), out.flush()); err != nil {
			t.Fatal(err)
		}
		ends = append(ends, d.Len())
	}
	if err := out.finish(nil); err != nil {
		t.Fatal(err)
	}
	return d.Bytes(), ends
}

func TestAFileCutAnywhereReadsUpToTheCut(t *testing.T) {
	file, ends := inBlocks(t, version1())
	for size := fileHeaderSize; size < len(file); size++ {
		whole, _ := slices.BinarySearch(ends, size+1)
		records, ending, err := read(file[:size])
		if err != nil || !ending.Cut || len(records) != whole {
			t.Fatalf("cut at %d: %d records, want %d; %+v, %v", size, len(records), whole, ending, err)
		}
		records, _, err = read(append(file[:size:size], make([]byte, 512)...))
		if zerosCompleteIt := len(bytes.Trim(file[size:], "\x00")) == 0; !zerosCompleteIt && (err != nil || len(records) < whole) {
			t.Fatalf("zeros from %d on: %d records, want %d; %v", size, len(records), whole, err)
		}
	}
}

func TestEveryFlippedBitIsNoticed(t *testing.T) {
	file, _ := inBlocks(t, version1())
	for at := range file {
		damaged := slices.Clone(file)
		damaged[at] ^= 1 << (at % 8)
		if _, ending, err := read(damaged); err == nil {
			t.Fatalf("a flip in byte %d of %d passes as %+v", at, len(file), ending)
		}
	}
	if _, _, err := read(slices.Concat(file, file)); err == nil {
		t.Error("the second of two joined recordings is passed over in silence")
	}
}

func TestAppendKeepsOrderAndIsSafeAroundClose(t *testing.T) {
	var d disk
	w := start(t, &d)
	var appenders, halfway sync.WaitGroup
	for conn := range uint64(4) {
		halfway.Add(1)
		appenders.Go(func() {
			for i := range 4000 {
				r := exchange("PING", "+PONG")
				r.Conn, r.DB = conn, i
				if w.Append(r); i == 1999 {
					halfway.Done()
				}
			}
		})
	}
	halfway.Wait()
	if err := errors.Join(w.Close(), w.Close()); err != nil {
		t.Fatal(err)
	}
	appenders.Wait()
	records, ending, err := read(d.Bytes())
	if err != nil || ending.Cut || len(records) < 8000 {
		t.Fatalf("%d records, %+v, %v", len(records), ending, err)
	}
	var next [4]int
	for _, r := range records {
		if r.DB != next[r.Conn] {
			t.Fatalf("record %d of connection %d stands in place of %d", r.DB, r.Conn, next[r.Conn])
		}
		next[r.Conn]++
	}
}

func TestAFullDiskStopsTheWriter(t *testing.T) {
	d := &disk{beforeWrite: func() error { return syscall.ENOSPC }}
	w := start(t, d)
	w.Append(exchange("PING", "+PONG"))
	testenv.Eventually(t, "the writer to stop", func() bool { return w.Err() != nil })
	w.Append(exchange("PING", "+PONG"))
	if err := w.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("Close returns %v", err)
	}
	if _, ending, err := read(d.Bytes()); err != nil || !ending.Cut {
		t.Errorf("the file ends with %+v, %v", ending, err)
	}
}

func TestADiskThatHangsStopsTheWriterAndNotItsCallers(t *testing.T) {
	hanging, resume := make(chan struct{}, 1), make(chan struct{})
	d := &disk{beforeWrite: sync.OnceValue(func() error {
		hanging <- struct{}{}
		<-resume
		return nil
	})}
	w, r := start(t, d), exchange("SET k", "+OK")
	r.Args = append(r.Args, make([]byte, 1<<20))
	w.Append(r)
	<-hanging
	for range 2 * maxBacklog >> 20 {
		w.Append(r)
	}
	if err := w.Err(); !errors.Is(err, errBacklog) {
		t.Errorf("Err returns %v", err)
	}
	close(resume)
	_ = w.Close() // it returns the same
	if records, ending, err := read(d.Bytes()); err != nil || len(records) < 100 || ending.Stopped != errBacklog.Error() {
		t.Errorf("%d records, %+v, %v", len(records), ending, err)
	}
}

// FuzzReader fuzzes a file, and also the entries inside sound blocks, which checksums would shield.
func FuzzReader(f *testing.F) {
	var e encoder
	for _, record := range version1() {
		e.add(record)
	}
	f.Add(e.entries)
	f.Add(written(f, version1()...))
	var p packer
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, _ = read(data) // it must only return
		records, _, _ := read(p.appendBlocks(fileHeader(1), append(appendEntry(nil, startEntry, []byte{0}), data...)))
		var again encoder
		var r redactor
		for _, record := range records {
			r.clean(record)
			again.add(record)
		}
		entries := slices.Concat(appendEntry(nil, startEntry, []byte{0}), again.entries, appendEntry(nil, endEntry, nil))
		wantRecords(t, p.appendBlocks(fileHeader(1), entries), records)
	})
}

func BenchmarkWriter(b *testing.B) {
	out, batch := &output{file: new(disk), limit: 1 << 40}, make([]*Record, 1000)
	for i := range batch {
		batch[i] = exchange("SET key:"+rand.Text()[:8]+" value", "+OK")
	}
	for b.Loop() {
		if err := out.add(batch); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(batch)), "ns/record")
}
