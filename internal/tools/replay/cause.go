package replay

import (
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/tools/replay/compare"
	"github.com/luagate/luagate/internal/tools/replay/report"
)

// causeOf guesses why a step's reply differs.
func causeOf(s *step) report.Cause {
	want, got := s.want, s.got
	switch {
	case wire.IsUnknownCommand(got):
		return report.UnknownCommand
	case refusal.Is(got):
		return report.Refused
	case s.replaced:
		return report.Replaced
	case got.HasCode("WRONGTYPE") != want.HasCode("WRONGTYPE"):
		return report.WrongType
	case got.IsError() && want.IsError():
		return report.OtherError
	case got.IsError():
		return report.NewError
	case want.IsError():
		return report.NoError
	case compare.SameTexts.Agree(want, got):
		return report.OtherForm
	case compare.SameItems.Agree(want, got):
		return report.OtherOrder
	case isNothing(got) && !isNothing(want):
		return report.MissingData
	case isNothing(want) && !isNothing(got):
		return report.ExtraData
	}
	return report.OtherValue
}

// isNothing reports whether a reply is what a missing key gives. A 0 is not, as SADD and SETNX mean the opposite by it.
func isNothing(reply resp.Value) bool {
	kind := reply.Kind()
	return reply.IsNull() || reply.IsStatus("none") || reply.Len() == 0 && (kind == resp.Array || kind == resp.Set || kind == resp.Map)
}
