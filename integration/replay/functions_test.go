package replay_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

func TestARecordingOfVersion1Replays(t *testing.T) {
	t.Parallel()
	file, err := filepath.Abs("../../internal/store/capture/testdata/version1.rec")
	if err != nil {
		t.Fatal(err)
	}
	if r := replay(t, 0, file, "--offline"); r.Replayed != 2 {
		t.Errorf("%s", r.Text())
	}
	target := testenv.StartRedis(t)
	replay(t, 0, file, "--target", target.Addr)
	testenv.Dial(t, target.Addr).Want("$1\r\n6\r\n", "GET", "n")
}

func TestFunctionsReplayThoughTheirLibraryCameBeforeTheRecording(t *testing.T) {
	t.Parallel()
	const library = `#!lua name=counters
redis.register_function('bump', function(keys, args) return redis.call('INCRBY', keys[1], args[1]) end)
redis.register_function('twice', function(keys) return 2 * redis.call('GET', keys[1]) end)`
	const dice = "#!lua name=dice\nredis.register_function('roll', function(keys) return redis.call('INCRBY', keys[1], math.random(1000)) end)"
	s := recordOnDemand(t)
	c := s.dial()
	c.Want("$8\r\ncounters\r\n", "FUNCTION", "LOAD", library)
	run(t, c, "LUAGATE RECORD START traffic", "FCALL bump 1 n 5", "FCALL missing 0", "MULTI")
	c.Do("FUNCTION", "LOAD", dice)
	run(t, c, "FCALL roll 1 n", "FCALL TWICE 1 n", "EXEC", "FCALL roll 1 n", "LUAGATE RECORD STOP")

	if r := s.onBothEngines(); len(r.ByScript) != 3 || r.ByCalls > 0 {
		t.Errorf("%s", r.Text())
	}
	replay(t, 0, s.file, "--offline")
	changed := writeFile(t, "changed.lua", strings.Replace(library, "2 *", "3 *", 1))
	r := replay(t, 1, s.file, "--offline", "--replace", luavm.SHA([]byte(library))+"="+changed)
	if r.Differences != 1 || r.ByScript[0].Function != "twice" {
		t.Errorf("%s", r.Text())
	}
}
