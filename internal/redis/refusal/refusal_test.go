package refusal

import (
	"errors"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
)

func TestEveryConstructorMakesARefusal(t *testing.T) {
	cause := errors.New("cause")
	for _, reply := range []resp.Value{
		Ended(cause, true), Unlogged(cause), resp.NewError(MemoryLimit(1)), resp.NewError(MemoryTotal(1)),
		KeyPolicy("key k is not in KEYS", "declared"),
		OutOfReach("get"), Loading("reason"), CommandDenied("get"), WhileSubscribed("get"), ExecAborted(NoAuth),
		CannotStore("save the libraries", cause),
	} {
		if !Is(reply) {
			t.Errorf("%s is not recognized", reply.Text())
		}
	}
}

func TestRecordedRepliesKeepTheirClass(t *testing.T) {
	for text, want := range map[string]struct{ refused, cutShort bool }{
		"ERR luagate: the proxy is shutting down; no write was applied":   {true, true},
		"MISCONF luagate: full; the writes were applied to the upstream":  {true, true},
		"ERR Script killed by user with SCRIPT KILL... script: f":         {true, true},
		"ERR Script exceeded its memory limit of 1 bytes":                 {true, true},
		"MASTERDOWN Link with MASTER is down":                             {true, true},
		"MASTERDOWN":                                                      {true, false},
		"MISCONF luagate cannot save the script: full":                    {true, false},
		"ERR luagate cannot replicate over a connection that gets pushes": {true, false},
		"ERR KEYS can reach any key, which --key-policy declared forbids": {true, false},
		"BUSYKEY Target key name already exists.":                         {},
		"ERR not enough memory":                                           {},
	} {
		if reply := resp.NewError(text); Is(reply) != want.refused || CutShort(reply) != want.cutShort {
			t.Errorf("%s: refused %t, cut short %t, want %+v", text, Is(reply), CutShort(reply), want)
		}
		if reply := resp.Value(resp.AppendBulk(nil, text)); Is(reply) || CutShort(reply) {
			t.Errorf("the string %s is taken for an error", text)
		}
	}
}
