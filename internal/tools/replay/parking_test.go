package replay

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/tools/replay/source"
)

func TestAPassedDeadlineIsParkedInEveryCommandThatTakesOne(t *testing.T) {
	passed := time.Now().Add(-time.Hour)
	times := strings.NewReplacer("PASSED", fmt.Sprint(passed.UnixMilli()), "PARKED", fmt.Sprint(passed.UnixMilli()+parkingOffset))
	for _, test := range []struct{ line, reply, want string }{
		{"SET k v IFEQ me PXAT PASSED", "", "SET k v IFEQ me PXAT PARKED"},
		{"MSETEX 2 a 1 b 2 PXAT PASSED", "", "MSETEX 2 a 1 b 2 PXAT PARKED"},
		{"HSETEX h FNX PXAT PASSED FIELDS 1 f v", "", "HSETEX h FNX PXAT PARKED FIELDS 1 f v"},
		{"HGETEX h PXAT PASSED FIELDS 1 f", "", "HGETEX h PXAT PARKED FIELDS 1 f"},
		{"HGETEX h PX PASSED FIELDS 1 f", "", "HGETEX h PX PASSED FIELDS 1 f"},
		{"PEXPIREAT k PASSED LT", ":1\r\n", "PEXPIREAT k PARKED"},
		{"PEXPIREAT k PASSED GT", ":0\r\n", "PEXPIREAT k 1 GT"},
		{"HPEXPIREAT h PASSED LT FIELDS 2 f g", "*2\r\n:1\r\n:-2\r\n", "HPEXPIREAT h PARKED FIELDS 2 f g"},
		{"HPEXPIREAT h PASSED GT FIELDS 2 f g", "*2\r\n:0\r\n:0\r\n", "HPEXPIREAT h 1 GT FIELDS 2 f g"},
		{"HPEXPIREAT h PASSED GT FIELDS 2 f g", "*2\r\n:0\r\n:1\r\n", "HPEXPIREAT h PARKED GT FIELDS 2 f g"},
	} {
		s := &step{args: command.Args(strings.Fields(times.Replace(test.line))...), want: resp.Value(test.reply)}
		newParking(source.Recording, InOrder).protect(command.Known().Lookup(s.args), s, passed.Add(-time.Minute))
		if got := string(bytes.Join(s.args, []byte(" "))); got != times.Replace(test.want) {
			t.Errorf("%s: got %s, want %s", test.line, got, test.want)
		}
	}
}
