package compare

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// value reads RESP with spaces for line ends.
func value(text string) resp.Value { return resp.Value(strings.ReplaceAll(text+" ", " ", "\r\n")) }

func TestEachRuleAllowsWhatMayDifferAndNoMore(t *testing.T) {
	for _, test := range []struct{ request, recorded, agrees, differs string }{
		{"get k", "$3 1.0", "$3 1.0", "$4 1.00"},
		{"get k", "-ERR", "-ERR", "-WRONGTYPE"},
		{"lrange k 0 -1", "*2 +a +b", "*2 +a +b", "*2 +b +a"},
		{"smembers k", "*3 +a +b +b", "*3 +b +a +b", "*3 +a +a +b"},
		{"hgetall k", "*4 +a +1 +b +2", "*4 +b +2 +a +1", "*4 +a +2 +b +1"},
		{"eval s 0", "*1 %2 +a ~2 :1 :2 +b :3", "*1 %2 +b :3 +a ~2 :2 :1", "*1 %2 +a :3 +b ~2 :1 :2"},
		{"zscore k m", "$18 1.1000000000000001", "$3 1.1", "$3 1.2"},
		{"zrange k 0 -1", "*1 $2 01", "*1 $2 01", "*1 $1 1"},
		{"ttl k", ":100", ":99", ":-1"},
		{"pttl k", ":-2", ":-2", ":-1"},
		{"time", "*2 +1 +2", "*2 +3 +4", "-ERR"},
		{"xadd k maxlen ~ 5 * f v", "$3 1-1", "$3 2-0", "$-1"},
		{"xadd k 1-* f *", "$3 1-1", "$3 1-1", "$3 1-2"},
		{"srandmember k 2", "*2 +a +b", "*2 +c +d", "*1 +a"},
		{"spop k", "$1 a", "$1 b", "$-1"},
		{"scan 0", "*2 +0 *2 +a +b", "*2 +0 *2 +b +a", "*2 +0 *1 +a"},
		{"hscan k 0", "*2 +0 *2 +a +b", "*2 +7 *0", "*2 +0 *2 +b +a"},
		{"scan 17", "*2 +0 *1 +a", "*2 +0 *0", "-ERR"},
		{"xpending k g - + 9", "*1 *4 +1-1 +c :50 :1", "*1 *4 +1-1 +c :2 :1", "*1 *4 +1-1 +c :50 :2"},
		{"sort k by nosort", "*2 +a +b", "*2 +b +a", "*2 +a +c"},
		{"geosearch k asc", "*2 +a +b", "*2 +a +b", "*2 +b +a"},
		{"info", "$1 a", "$1 b", "-ERR"},
		{"client|id", ":1", ":2", "-ERR"},
		{"get k", "+(redacted)", "*1 +a", "-ERR"},
	} {
		words := strings.Fields(test.request)
		rule := RuleFor(words[0], command.Args(words...))
		if !rule.Agree(value(test.recorded), value(test.agrees)) {
			t.Errorf("%s: %s differs from %s", test.request, test.agrees, test.recorded)
		}
		if rule.Agree(value(test.recorded), value(test.differs)) {
			t.Errorf("%s: %s passes for %s", test.request, test.differs, test.recorded)
		}
	}
}

func TestRepliesAgreeAcrossProtocols(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"$-1", "_"}:                      true,
		{"$0 ", "_"}:                      false,
		{"*2 +m $3 1.5", "*1 *2 +m ,1.5"}: true,
		{"*2 +a +1", "%1 +a +1"}:          true,
		{"*2 +a +1", "%1 +a +2"}:          false,
	} {
		a, b := value(pair[0]), value(pair[1])
		if got := Exact.AcrossProtocols(a, b).Agree(a, b); got != want {
			t.Errorf("%q: got %v", pair, got)
		}
	}
}
