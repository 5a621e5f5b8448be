package command

import (
	"bytes"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Block describes a call that waits for data.
type Block struct {
	// Type is what TYPE says of a key that can serve the call.
	Type string
	// Plain names the command that does the same without waiting.
	Plain string
	// First and Count locate the keys that it waits for.
	First, Count int
	// Destination is the index of the key that it pushes to, or 0.
	Destination int
	// TimeoutIndex locates the timeout.
	TimeoutIndex int
	// Group is the index of a stream consumer group's name, or 0.
	Group int

	shape blockShape
}

type blockShape uint8

const (
	popShape    blockShape = iota + 1 // key... timeout
	moveShape                         // source destination ... timeout
	countShape                        // timeout numkeys key... ...
	streamShape                       // ... BLOCK timeout ... STREAMS key... id...
)

var blocks = map[string]Block{
	"blpop":      {Type: "list", Plain: "LPOP", shape: popShape},
	"brpop":      {Type: "list", Plain: "RPOP", shape: popShape},
	"bzpopmin":   {Type: "zset", Plain: "ZPOPMIN", shape: popShape},
	"bzpopmax":   {Type: "zset", Plain: "ZPOPMAX", shape: popShape},
	"brpoplpush": {Type: "list", Plain: "RPOPLPUSH", shape: moveShape},
	"blmove":     {Type: "list", Plain: "LMOVE", shape: moveShape},
	"blmpop":     {Type: "list", Plain: "LMPOP", shape: countShape},
	"bzmpop":     {Type: "zset", Plain: "ZMPOP", shape: countShape},
	"xread":      {Type: "stream", Plain: "XREAD", shape: streamShape},
	"xreadgroup": {Type: "stream", Plain: "XREADGROUP", shape: streamShape},
}

// HasBlockForm reports whether ParseBlock understands the command. Other
// blocking commands, such as a module's, have to wait in the upstream.
func (c *Command) HasBlockForm() bool { return c.Is(Blocking) && blocks[c.Name].shape != 0 }

// ParseBlock reads a call whose arity is right. ok is false if it cannot wait:
// it has no BLOCK option, or Redis would refuse its keys.
func (c *Command) ParseBlock(args [][]byte) (block Block, ok bool) {
	if !c.Is(Blocking) {
		return Block{}, false
	}
	block = blocks[c.Name]
	switch block.shape {
	case popShape:
		block.First, block.Count, block.TimeoutIndex = 1, len(args)-2, len(args)-1
	case moveShape:
		block.First, block.Count, block.Destination, block.TimeoutIndex = 1, 1, 2, len(args)-1
	case countShape:
		if n, _ := resp.ParseInt(args[2]); n > 0 && n < int64(len(args)-3) {
			block.First, block.Count, block.TimeoutIndex = 3, int(n), 1
		}
	case streamShape:
		if read := ParseStreamRead(args); read.FirstKey+2*read.Streams == len(args) {
			block.First, block.Count, block.TimeoutIndex, block.Group = read.FirstKey, read.Streams, read.Block, read.Group
		}
	}
	return block, block.Count > 0 && block.TimeoutIndex > 0
}

// IsStream reports whether the call reads streams. The id for the key at index
// i then stands at i+Count.
func (b Block) IsStream() bool { return b.shape == streamShape }

// PopsEachKey reports whether Plain takes one key, and leaves it out of its reply.
func (b Block) PopsEachKey() bool { return b.shape == popShape }

// Timeout returns how long the call waits, 0 meaning for ever, or Redis's refusal.
func (b Block) Timeout(args [][]byte) (time.Duration, resp.Value) {
	const century = 100 * 365 * 24 * 3600 * 1000
	ms, refusal := b.milliseconds(args)
	if refusal != nil || ms > century {
		return 0, refusal
	}
	return time.Duration(ms) * time.Millisecond, nil
}

// Overflows reports whether the call's deadline is beyond Redis's clock. Each
// version answers that in its own way, and none waits.
func (b Block) Overflows(args [][]byte) bool {
	ms, _ := b.milliseconds(args)
	return ms > float64(math.MaxInt64-time.Now().UnixMilli())
}

func (b Block) milliseconds(args [][]byte) (ms float64, refusal resp.Value) {
	if b.IsStream() {
		n, ok := resp.ParseInt(args[b.TimeoutIndex])
		if !ok {
			return 0, resp.NewError("ERR timeout is not an integer or out of range")
		}
		ms = float64(n)
	} else {
		seconds, ok := parseLongDouble(args[b.TimeoutIndex])
		if !ok {
			return 0, resp.NewError("ERR timeout is not a float or out of range")
		}
		ms, _ = seconds.Mul(seconds, big.NewFloat(1000)).Float64()
		if ms = math.Ceil(ms); seconds.Sign() > 0 {
			ms = max(ms, 1) // a fraction of a millisecond is not "for ever"
		}
	}
	if ms < 0 {
		return 0, resp.NewError("ERR timeout is negative")
	}
	return ms, nil
}

// cFloat leaves out what only Go reads as a number, and exponents that big.Float cannot hold.
var cFloat = regexp.MustCompile(`^[+-]?([\d.]+(e[+-]?0*\d{1,6})?|0x[\da-f.]+(p[+-]?0*\d{1,6})?|inf(inity)?)$`)

// parseLongDouble reads a number as Redis does on x86-64, with a wider range than a float64 has.
func parseLongDouble(text []byte) (*big.Float, bool) {
	const longest, precision, minExponent, maxExponent = 5119, 64, -16445, 16384
	if n, ok := resp.ParseInt(text); ok {
		return new(big.Float).SetInt64(n), true
	}
	if len(text) > longest {
		return nil, false
	}
	if text = bytes.ToLower(text); !cFloat.Match(text) {
		return nil, false
	}
	f, _, err := big.ParseFloat(strings.TrimSuffix(string(text), "inity"), 0, precision, big.ToNearestEven)
	return f, err == nil && minExponent <= f.MantExp(nil) && f.MantExp(nil) <= maxExponent
}

// Narrow returns the call for some of its keys, which are numbered from 0.
func (b Block) Narrow(args [][]byte, keys ...int) [][]byte {
	narrow := slices.Clone(args[:b.First])
	for _, nth := range keys {
		narrow = append(narrow, args[b.First+nth])
	}
	if b.IsStream() {
		for _, nth := range keys {
			narrow = append(narrow, args[b.First+b.Count+nth])
		}
		return narrow
	}
	if b.shape == countShape {
		narrow[2] = []byte(strconv.Itoa(len(keys)))
	}
	return append(narrow, args[b.First+b.Count:]...)
}

// WithoutWaiting returns the call in the form of Plain. If PopsEachKey, narrow it first.
func (b Block) WithoutWaiting(args [][]byte) [][]byte {
	plain := slices.Clone(args)
	plain[0] = []byte(b.Plain)
	switch b.shape {
	case popShape:
		return plain[:2]
	case streamShape:
		for at := b.TimeoutIndex; at != 0; at = ParseStreamRead(plain).Block {
			plain = slices.Delete(plain, at-1, at+1)
		}
		return plain
	}
	return slices.Delete(plain, b.TimeoutIndex, b.TimeoutIndex+1)
}

// movers take from their first key, and give to their last.
var movers = []string{"lmove", "blmove", "rpoplpush", "brpoplpush", "rename", "renamenx", "copy"}

// MayFill reports whether a write may leave the nth of its keys with something for a blocked client.
func (c *Command) MayFill(nth int) bool {
	if slices.Contains(movers, c.Name) {
		return nth > 0
	}
	return c.Is(DenyOOM) || c.Name == "move"
}
