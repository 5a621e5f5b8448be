package capture

import (
	"bytes"
	"crypto/sha1"
	"encoding/binary"
	"encoding/hex"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// script is a body in the forms in which records share it.
type script struct {
	sha, text string
	bytes     []byte
}

func digest(body []byte) string {
	sum := sha1.Sum(body)
	return hex.EncodeToString(sum[:])
}

// decoder turns entries into records. After a fault, its methods return zeros.
type decoder struct {
	rest   []byte
	failed bool

	lastMicros int64
	scripts    []script
	// frames checks the replies that it is fed through reply.
	frames *resp.Reader
	reply  bytes.Reader
}

func (d *decoder) addScript(body []byte) {
	d.scripts = append(d.scripts, script{digest(body), string(body), body})
}

// record returns nil for a malformed payload. The record points into it.
func (d *decoder) record(payload []byte) *Record {
	d.rest = payload
	d.lastMicros += d.signed()
	r := &Record{
		Time: time.UnixMicro(d.lastMicros), Latency: d.duration(),
		Conn: d.unsigned(), DB: int(d.signed()), Protocol: resp.Protocol(d.unsigned()),
		Args: d.list(), Reply: d.value(),
	}
	for n := d.count(); n > 0 && !d.failed; n-- {
		r.Runs = append(r.Runs, d.run())
	}
	if d.failed || r.Protocol != resp.RESP2 && r.Protocol != resp.RESP3 {
		return nil
	}
	return r
}

func (d *decoder) settings(payload []byte) Settings {
	s := Settings{Strict: payload[0] != 0}
	for d.rest = payload[1:]; len(d.rest) > 0; {
		switch tag, value := d.unsigned(), d.take(d.unsigned()); tag {
		case dataField:
			s.Data = true
		case dialectField:
			s.Dialect = string(value)
		}
	}
	return s
}

func (d *decoder) run() Run {
	body := d.script(d.unsigned())
	run := Run{
		SHA: body.sha, Body: body.text, Function: string(d.take(d.unsigned())),
		Keys: d.list(), Args: d.list(), Seed: int32(d.signed()), Strict: d.unsigned() != 0,
	}
	for n := d.count(); n > 0 && !d.failed; n-- {
		call := Call{Args: d.list(), Reply: d.value(), Check: d.unsigned() != 0}
		d.failed = d.failed || len(call.Args) == 0
		run.Calls = append(run.Calls, call)
	}
	run.Reply = d.value()
	return run
}

func (d *decoder) script(number uint64) script {
	if number >= uint64(len(d.scripts)) {
		d.fail()
		return script{}
	}
	return d.scripts[number]
}

func (d *decoder) list() [][]byte {
	n := d.count()
	if n == 0 {
		return nil
	}
	items := make([][]byte, n)
	for i := range items {
		if tag := d.unsigned(); tag&1 == 0 {
			items[i] = d.take(tag >> 1)
		} else {
			items[i] = d.script(tag >> 1).bytes
		}
	}
	return items
}

// value checks a reply, as the methods of a Value trust its bytes. It may be
// several frames, as when a transaction subscribes to two channels.
func (d *decoder) value() resp.Value {
	value := d.take(d.unsigned())
	if len(value) == 0 {
		return nil
	}
	if d.frames == nil {
		d.frames = resp.NewReader(&d.reply, 64<<10)
	}
	d.reply.Reset(value)
	for left := len(value); left > 0; {
		frame, err := d.frames.Next()
		if err != nil {
			d.fail()
			return nil
		}
		left -= len(frame)
	}
	return value
}

// count reads how many things follow, each of which takes a byte at least.
func (d *decoder) count() int {
	n := d.unsigned()
	if n > uint64(len(d.rest)) {
		d.fail()
		return 0
	}
	return int(n)
}

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.fail()
		return nil
	}
	taken := d.rest[:n:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *decoder) unsigned() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.fail()
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) signed() int64 {
	zigzag := d.unsigned()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

func (d *decoder) duration() time.Duration {
	micros := d.signed()
	duration := time.Duration(micros) * time.Microsecond
	if duration.Microseconds() != micros { // it has overflowed
		d.fail()
	}
	return duration
}

func (d *decoder) fail() { d.rest, d.failed = nil, true }
