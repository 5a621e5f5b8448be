package journal

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/luagate/luagate/internal/redis/command"
)

var (
	errPreamble = errors.New("it begins with an RDB preamble, and only plain commands can be continued: " +
		"name a new file, or rewrite this one with aof-use-rdb-preamble no")
	errNotAOF = errors.New("it is not an append-only file of Redis commands: name a new file")
)

// damage is a fault in a file that an interrupted write cannot have caused.
type damage struct {
	offset int64
	what   string
}

func (d *damage) Error() string {
	return fmt.Sprintf("it is damaged at byte %d (%s): restore it from a backup, or cut it off there with redis-check-aof --fix",
		d.offset, d.what)
}

// scan reads an AOF in constant memory, and returns the length of its whole
// entries. What follows them is a torn tail: the beginning of a valid entry.
func scan(source io.Reader) (int64, error) {
	s := scanner{reader: bufio.NewReaderSize(source, 64<<10)}
	if magic, _ := s.reader.Peek(len("REDIS")); string(magic) == "REDIS" {
		return 0, errPreamble
	}
	for whole := int64(0); ; {
		start := s.offset
		err := s.record()
		_, damaged := errors.AsType[*damage](err)
		switch {
		case errors.Is(err, io.EOF):
			return whole, nil
		case damaged && start == 0:
			return 0, errNotAOF
		case err != nil:
			return 0, err
		case !s.inTransaction:
			whole = s.offset
		}
	}
}

// scanner's methods return io.EOF only if all that they read was valid so far.
type scanner struct {
	reader        *bufio.Reader
	offset        int64
	inTransaction bool
}

// record reads a command, or one of the timestamps that Redis may put between them.
func (s *scanner) record() error {
	if next, _ := s.reader.Peek(1); string(next) == "#" {
		_, err := s.header("#TS:", 0, math.MaxInt64/100)
		return err
	}
	start := s.offset
	count, err := s.header("*", 1, math.MaxInt32)
	if err != nil {
		return err
	}
	var opens, closes bool
	for i := range count {
		length, err := s.header("$", 0, math.MaxUint32)
		if err != nil {
			return err
		}
		if i == 0 && length <= int64(len("multi")) {
			name, _ := s.reader.Peek(int(length)) // skip reports what goes wrong
			opens, closes = command.Equal(name, "multi"), command.Equal(name, "exec")
		}
		if err := s.skip(length); err != nil {
			return err
		}
	}
	switch {
	case opens && s.inTransaction:
		return &damage{start, "MULTI inside a transaction"}
	case closes && !s.inTransaction:
		return &damage{start, "EXEC without MULTI"}
	case opens || closes:
		s.inTransaction = opens
	}
	return nil
}

// header reads a line that holds a prefix and a number within bounds.
func (s *scanner) header(prefix string, least, most int64) (int64, error) {
	if err := s.expect(prefix); err != nil {
		return 0, err
	}
	start := s.offset
	for n, digits := int64(0), 0; ; digits++ {
		c, err := s.reader.ReadByte()
		if err != nil {
			return 0, err
		}
		s.offset++
		if c == '\r' && digits > 0 && n >= least {
			return n, s.expect("\n")
		}
		if n = n*10 + int64(c-'0'); c < '0' || c > '9' || n > most {
			return 0, &damage{start, "a bad number after " + prefix}
		}
	}
}

// skip passes over an argument and the end of its line.
func (s *scanner) skip(length int64) error {
	for length > 0 {
		n, err := s.reader.Discard(int(min(length, math.MaxInt32)))
		s.offset, length = s.offset+int64(n), length-int64(n)
		if err != nil {
			return err
		}
	}
	return s.expect("\r\n")
}

func (s *scanner) expect(text string) error {
	for i := range len(text) {
		c, err := s.reader.ReadByte()
		if err != nil {
			return err
		}
		if c != text[i] {
			return &damage{s.offset, fmt.Sprintf("%q in place of %q", []byte{c}, text[i:i+1])}
		}
		s.offset++
	}
	return nil
}
