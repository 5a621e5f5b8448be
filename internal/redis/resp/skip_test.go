package resp_test

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/luagate/luagate/internal/redis/resp"
)

func TestTheReplyBehindASkippedOneIsWhole(t *testing.T) {
	blob := "$100\r\n" + strings.Repeat("a\r\n:1", 20) + "\r\n"
	for _, large := range []string{blob, "*3\r\n" + blob + "*1\r\n" + blob + ":1\r\n", "*40\r\n" + strings.Repeat(":12\r\n", 40)} {
		for size := 1; size < 50; size++ {
			for _, cut := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
				r := resp.NewReader(cut(strings.NewReader(large+"+next\r\n")), size)
				r.MayHold = func(held int) bool { return held < 10 }
				for _, want := range []string{string(resp.TooLarge), "+next\r\n"} {
					if got, err := r.Next(); string(got) != want || err != nil {
						t.Fatalf("%q in a buffer of %d: got %q and %v, want %q", large, size, got, err, want)
					}
				}
			}
		}
	}
}
