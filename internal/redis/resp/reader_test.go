package resp_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/luagate/luagate/internal/redis/resp"
)

var frames = []string{
	"+OK\r\n", "+\r\n", "-ERR no\r\n", ":-1\r\n", "$0\r\n\r\n", "$4\r\n\r\n\r\n\r\n", "$-1\r\n", "*-1\r\n", "*0\r\n",
	"_\r\n", "#t\r\n", ",1.5\r\n", "(123\r\n", "!5\r\nERR x\r\n", "=6\r\ntxt:hi\r\n", "~1\r\n:1\r\n", ">2\r\n+a\r\n+b\r\n",
	"%1\r\n+k\r\n*2\r\n:1\r\n*0\r\n", "|1\r\n+k\r\n+v\r\n:1\r\n", "*2\r\n|1\r\n+k\r\n+v\r\n:1\r\n:2\r\n", "|0\r\n|0\r\n_\r\n",
}

func readAll(source io.Reader, size int) (read []string, err error) {
	reader := resp.NewReader(source, size)
	for {
		frame, err := reader.Next()
		if err != nil {
			return read, err
		}
		read = append(read, string(frame))
	}
}

func TestReaderFindsEachFrameHoweverItArrives(t *testing.T) {
	stream := strings.Join(frames, "")
	for _, size := range []int{1, 7, 4096} {
		for _, source := range []io.Reader{
			strings.NewReader(stream), iotest.OneByteReader(strings.NewReader(stream)), iotest.DataErrReader(strings.NewReader(stream)),
		} {
			if got, err := readAll(source, size); !slices.Equal(got, frames) || !errors.Is(err, io.EOF) {
				t.Errorf("with a buffer of %d: got %q, %v", size, got, err)
			}
		}
	}
}

func TestReaderNeverReturnsAPartOfAFrame(t *testing.T) {
	for _, frame := range frames {
		for end := range len(frame) {
			if got, err := readAll(strings.NewReader(frame[:end]), 16); got != nil || !errors.Is(err, io.EOF) {
				t.Errorf("%q: got %q, %v", frame[:end], got, err)
			}
		}
	}
}

func TestReaderRefusesWhatIsNotRESP(t *testing.T) {
	for _, input := range []string{
		"HTTP/1.1 400 Bad Request\r\n", "\r\n", "+OK\n", "$x\r\n", "$-2\r\n", "$?\r\n", "*1\r\n?\r\n", "%9223372036854775807\r\n",
		"|-1\r\n", "%-1\r\n", "=-1\r\n",
	} {
		if got, err := readAll(strings.NewReader("+OK\r\n"+input), 16); len(got) != 1 || !errors.Is(err, resp.ErrMalformed) {
			t.Errorf("%q: got %q, %v", input, got, err)
		}
	}
}

func TestReaderTakesAnyDepth(t *testing.T) {
	deep := strings.Repeat("*1\r\n", 1e6) + ":1\r\n"
	if got, _ := readAll(strings.NewReader(deep), 4096); len(got) != 1 || got[0] != deep {
		t.Errorf("got %d frames", len(got))
	}
}

func TestBufferedDoesNotRead(t *testing.T) {
	reader := resp.NewReader(io.MultiReader(strings.NewReader(":1\r\n:2\r\n:"), strings.NewReader("3\r\n")), 64)
	var got []string
	for _, read := range []func() (resp.Value, error){reader.Next, reader.Buffered, reader.Buffered, reader.Next} {
		frame, _ := read()
		got = append(got, string(frame))
	}
	if want := []string{":1\r\n", ":2\r\n", "", ":3\r\n"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte(strings.Join(frames, "")))
	for _, frame := range frames {
		f.Add([]byte(frame))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		read, err := readAll(bytes.NewReader(input), 4096)
		slowly, slowErr := readAll(iotest.OneByteReader(bytes.NewReader(input)), 1)
		if !slices.Equal(read, slowly) || !errors.Is(err, slowErr) {
			t.Fatalf("at once %q, %v; byte by byte %q, %v", read, err, slowly, slowErr)
		}
		if !bytes.HasPrefix(input, []byte(strings.Join(read, ""))) {
			t.Fatalf("%q are not the input", read)
		}
	})
}
