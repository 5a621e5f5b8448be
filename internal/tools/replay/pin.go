package replay

import (
	"bytes"
	"math"
	"slices"
	"strconv"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/tools/replay/compare"
)

// pins make a write do again what the recorded reply says that it did, where
// the server would otherwise choose afresh, or by its clock, and the data would drift apart.
var pins = map[string]func(*step){"spop": pinPop, "xadd": pinID, "xclaim": pinClaim, "xautoclaim": pinAutoClaim}

// pinPop turns SPOP into an SREM of the members that it took.
func pinPop(s *step) {
	members := s.want.Items()
	if s.want.Kind() == resp.Bulk {
		members = []resp.Value{s.want}
	}
	if len(members) == 0 {
		return
	}
	s.args = [][]byte{[]byte("SREM"), s.args[1]}
	for _, member := range members {
		s.args = append(s.args, member.Bytes())
	}
	s.want, s.rule = resp.NewInt(int64(len(members))), compare.Exact
}

func pinID(s *step) {
	if at := compare.GeneratedID(s.args); at > 0 && s.want.Kind() == resp.Bulk {
		s.args = slices.Clone(s.args)
		s.args[at], s.rule = s.want.Bytes(), compare.Exact
	}
}

// minIdleIndex is that of XCLAIM and XAUTOCLAIM. The ids follow.
const minIdleIndex = 4

// pinClaim names only the entries that were idle for long enough, and asks for no idle time.
func pinClaim(s *step) {
	if !claimsByIdleTime(s, s.want) {
		return
	}
	options := s.args[minIdleIndex+1:]
	for len(options) > 0 && bytes.ContainsAny(options[0], "0123456789") {
		options = options[1:]
	}
	s.args = slices.Concat(s.args[:minIdleIndex], command.Args("0"), streamIDs(s.want), options)
}

// pinAutoClaim turns XAUTOCLAIM into an XCLAIM of the entries that it took, or found deleted.
func pinAutoClaim(s *step) {
	claimed, deleted := s.want.At(1), s.want.At(2)
	if !claimsByIdleTime(s, claimed) {
		return
	}
	args := slices.Concat(command.Args("XCLAIM"), s.args[1:minIdleIndex], command.Args("0"), streamIDs(claimed), streamIDs(deleted))
	if claimed.At(0).Kind() == resp.Bulk {
		args = append(args, []byte("JUSTID"))
	}
	s.args, s.want = args, claimed
}

// claimsByIdleTime reports whether a claim took entries for their idle time.
// If it found none idle enough, it is made to find none again.
func claimsByIdleTime(s *step, claimed resp.Value) bool {
	const century = "3153600000000"
	if string(s.args[minIdleIndex]) == "0" {
		return false
	}
	if claimed.Len() == 0 {
		s.args = slices.Clone(s.args)
		s.args[minIdleIndex] = []byte(century)
	}
	return claimed.Len() > 0
}

// streamIDs reads a list of ids, or of entries.
func streamIDs(list resp.Value) (ids [][]byte) {
	for _, item := range list.All() {
		if item.Len() > 0 {
			item = item.At(0)
		}
		if !item.IsNull() {
			ids = append(ids, item.Bytes())
		}
	}
	return ids
}

// idBefore returns the stream id just below another.
func idBefore(id []byte) []byte {
	left, right, _ := bytes.Cut(id, []byte("-"))
	ms, _ := strconv.ParseUint(string(left), 10, 64) // a server made it
	sequence, _ := strconv.ParseUint(string(right), 10, 64)
	if sequence--; sequence == math.MaxUint64 {
		ms--
	}
	return strconv.AppendUint(append(strconv.AppendUint(nil, ms, 10), '-'), sequence, 10)
}

// withoutReplicas returns a WAIT or WAITAOF that waits for nobody.
func withoutReplicas(args [][]byte) [][]byte {
	args = slices.Clone(args)
	for i := 1; i < len(args)-1; i++ {
		if n, ok := resp.ParseInt(args[i]); ok && n > 0 {
			args[i] = []byte("0")
		}
	}
	return args
}
