package inspect

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/show"
)

// width is about the longest that text shows a request or a reply. JSON shows all.
const width = 400

type textLines struct{ out *bufio.Writer }

func (textLines) end() error { return nil }

func (t textLines) addData(r *capture.Record) error {
	_, err := fmt.Fprintf(t.out, "data db %d %s\n", r.DB, show.Request(r.Args, width))
	return err
}

func (t textLines) add(position int64, r *capture.Record) error {
	if position > 0 {
		fmt.Fprintf(t.out, "#%d ", position)
	}
	if !r.Time.IsZero() {
		fmt.Fprintf(t.out, "%s ", show.Time(r.Time))
	}
	fmt.Fprintf(t.out, "conn %d db %d ", r.Conn, r.DB)
	if position == 0 {
		_, err := t.out.WriteString("(closed)\n")
		return err
	}
	fmt.Fprint(t.out, exchange(r.Args, r.Reply))
	if r.Reply != nil {
		fmt.Fprintf(t.out, " (%s)", show.Micros(r.Latency.Microseconds()))
	}
	for _, run := range r.Runs {
		if run.SHA != "" {
			fmt.Fprintf(t.out, "\n  script %s, seed %d", report.Script{SHA: run.SHA, Function: run.Function}, run.Seed)
		}
		for _, call := range run.Calls {
			label := ""
			if call.Check {
				label = "(acl check) "
			}
			fmt.Fprintf(t.out, "\n    %s%s", label, exchange(call.Args, call.Reply))
		}
	}
	return t.out.WriteByte('\n') // a bufio.Writer keeps its first error
}

func exchange(args [][]byte, reply resp.Value) string {
	if reply == nil {
		return show.Request(args, width)
	}
	return show.Request(args, width) + " -> " + show.Reply(reply, width)
}

// jsonRecord is one line of --json, which is a promise. What the input does not have is left out.
type jsonRecord struct {
	Position int64      `json:"position,omitempty"`
	Time     string     `json:"time,omitempty"`
	Conn     uint64     `json:"conn"`
	DB       int        `json:"db"`
	Protocol int        `json:"protocol"`
	Closed   bool       `json:"closed,omitempty"`
	Data     bool       `json:"data,omitempty"`
	Args     show.List  `json:"args,omitempty"`
	Reply    show.Value `json:"reply,omitempty"`
	Latency  *int64     `json:"latency_us,omitempty"`
	Runs     []jsonRun  `json:"runs,omitempty"`
}

type jsonRun struct {
	SHA      string     `json:"sha,omitempty"`
	Function show.Bytes `json:"function,omitempty"`
	// Body comes with the first run of a script that is printed, and now and then again.
	Body   show.Bytes `json:"body,omitempty"`
	Keys   show.List  `json:"keys"`
	Args   show.List  `json:"args"`
	Seed   int32      `json:"seed"`
	Strict bool       `json:"strict"`
	Calls  []jsonCall `json:"calls"`
	Reply  show.Value `json:"reply,omitempty"`
}

type jsonCall struct {
	Args     show.List  `json:"args"`
	Reply    show.Value `json:"reply,omitempty"`
	ACLCheck bool       `json:"acl_check,omitempty"`
}

type jsonLines struct {
	encoder *json.Encoder
	printed *flat.Recent[string, struct{}]
}

func newEncoder(out io.Writer) *json.Encoder {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder
}

func newJSONLines(out io.Writer) *jsonLines {
	const rememberedBodies = 16 << 10
	return &jsonLines{encoder: newEncoder(out), printed: flat.NewRecent[string, struct{}](rememberedBodies)}
}

func (*jsonLines) end() error { return nil }

func (j *jsonLines) addData(r *capture.Record) error {
	return j.encoder.Encode(jsonRecord{DB: r.DB, Protocol: int(r.Protocol), Data: true, Args: r.Args})
}

func (j *jsonLines) add(position int64, r *capture.Record) error {
	line := jsonRecord{
		Position: position, Conn: r.Conn, DB: r.DB, Protocol: int(r.Protocol), Closed: position == 0,
		Args: r.Args, Reply: show.Value(r.Reply),
	}
	if !r.Time.IsZero() {
		line.Time = show.Time(r.Time)
	}
	if r.Reply != nil {
		line.Latency = new(r.Latency.Microseconds())
	}
	for i := range r.Runs {
		line.Runs = append(line.Runs, j.run(&r.Runs[i]))
	}
	return j.encoder.Encode(line)
}

func (j *jsonLines) run(run *capture.Run) jsonRun {
	out := jsonRun{
		SHA: run.SHA, Function: show.Bytes(run.Function), Keys: run.Keys, Args: run.Args, Seed: run.Seed, Strict: run.Strict,
		Calls: make([]jsonCall, len(run.Calls)), Reply: show.Value(run.Reply),
	}
	if _, done := j.printed.Get(run.SHA); !done {
		j.printed.Put(run.SHA, struct{}{})
		out.Body = show.Bytes(run.Body)
	}
	for i, call := range run.Calls {
		out.Calls[i] = jsonCall{Args: call.Args, Reply: show.Value(call.Reply), ACLCheck: call.Check}
	}
	return out
}
