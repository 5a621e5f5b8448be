package report

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

func TestTheJSONKeepsItsNames(t *testing.T) {
	tally, r := NewTally(1), Report{Format: "recording", Mode: Ordered, Scripts: "local", Seconds: 1}
	tally.Skip(Administrative, "flushall")
	tally.Add(Outcome{
		Command: "fcall", Script: Script{"abc", "f"}, Compared: true, Recorded: Unmeasured, Replayed: time.Microsecond,
		Body: "-- why", Cause: OtherValue,
		Difference: func() Example { return Example{1, "FCALL f 0", "call 1", "1", "2"} },
	})
	tally.Fill(&r)
	const (
		figures = `"replayed":1,"compared":1,"differences":1,"errors":0,"by_calls":0,` +
			`"latency_us":{"recorded":null,"replayed":{"p50":1,"p90":1,"p99":1,"max":1}}`
		group = figures + `,"examples":[{"position":1,"request":"FCALL f 0","where":"call 1","recorded":"1","replayed":"2"}]`
		want  = `{"format":"recording","mode":"ordered","scripts":"local","seconds":1,"warnings":[],` + figures +
			`,"skipped":1,"skipped_by":[{"reason":"administrative","command":"flushall","count":1}],` +
			`"by_command":[{"command":"fcall",` + group + `}],"by_script":[{"sha":"abc","function":"f","comment":"\"why\"",` + group + `}],` +
			`"by_cause":[{"cause":"other_value","count":1,"first":{"position":1,"request":"FCALL f 0","where":"call 1","recorded":"1","replayed":"2"}}],` +
			`"errors_by":[],"script_runs":1,"latency_comparable":false}`
	)
	if got, err := json.Marshal(r); string(got) != want || err != nil {
		t.Errorf("%v\n got %s\nwant %s", err, got, want)
	}
}

func TestGroupsAndExamplesAreBounded(t *testing.T) {
	const n = 5 * maxGroups
	tally, r := NewTally(2), Report{}
	for i := range n {
		tally.Add(Outcome{Command: "eval", Script: Script{SHA: strconv.Itoa(i)}, Difference: func() Example { return Example{} }})
	}
	tally.Fill(&r)
	if rest := r.ByScript[0]; len(r.ByScript) != 2*maxGroups+1 || rest.SHA != other || rest.Differences != n-2*maxGroups || len(rest.Examples) != 2 {
		t.Errorf("%d groups, the first %+v", len(r.ByScript), rest)
	}
}

func TestAnExampleShowsWhereLongRepliesDiffer(t *testing.T) {
	long := strings.Repeat("x", 1000)
	e := NewExample(1, command.Args("MGET"), resp.AppendCommand(nil, long, long+"a"), resp.AppendCommand(nil, long, long+"b"), true)
	if e.Where != "item 2 of 2, from byte 984" || !strings.HasSuffix(e.Recorded, `xa"`) || !strings.HasSuffix(e.Replayed, `xb"`) {
		t.Errorf("%+v", e)
	}
}

func TestTheProgressBarFitsItsLineAndIsWiped(t *testing.T) {
	var terminal bytes.Buffer
	NewTally(0).ShowProgress(&terminal, 35, func() (int64, int64) { return 1, 4 })()
	if want := clearLine + "[======                  ]  25%  0" + clearLine; !strings.HasSuffix(terminal.String(), want) {
		t.Errorf("got %q", &terminal)
	}
}

func TestTheTimelineStaysSmallAndLosesNothing(t *testing.T) {
	var line timeline
	const n = 10_000
	for i := range int64(n) {
		line.add(&Outcome{Time: time.Unix(1+i*i, 0)})
	}
	var sum int64
	for _, b := range line.bars {
		sum += b.requests
	}
	if len(line.bars) > maxBars || len(line.bars) < maxBars/2 || sum != n {
		t.Errorf("%d bars count %d", len(line.bars), sum)
	}
}
