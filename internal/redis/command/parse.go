package command

import (
	"errors"
	"fmt"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// flagNames maps the flags of a COMMAND reply that luagate heeds.
var flagNames = map[string]Flags{
	"write": Write, "readonly": ReadOnly, "denyoom": DenyOOM, "admin": Admin, "noscript": NoScript,
	"blocking": Blocking, "stale": Stale, "no_auth": NoAuth, "allow_busy": AllowBusy,
	"no_multi": NoMulti, "pubsub": PubSub, "module": Module,
}

// The places in one entry of a COMMAND reply. Redis 7 added the last two.
const (
	entryName = iota
	entryArity
	entryFlags
	entryFirstKey
	entryLastKey
	entryKeyStep
	entryKeySpecs    = 8
	entrySubcommands = 9
)

// Parse reads the reply to COMMAND, from Redis 2.8 onwards. It refuses the
// whole reply if any part is not well formed.
func Parse(reply resp.Value) ([]Spec, error) {
	if reply.Len() == 0 {
		return nil, errors.New("the reply lists no commands")
	}
	var specs []Spec
	for _, entry := range reply.All() {
		fields := entry.Items()
		entries := [][]resp.Value{fields}
		if len(fields) > entrySubcommands {
			for _, sub := range fields[entrySubcommands].All() {
				entries = append(entries, sub.Items())
			}
		}
		for _, fields := range entries {
			spec, ok := parseEntry(fields)
			if !ok {
				return nil, fmt.Errorf("malformed entry %.60q", []byte(entry))
			}
			specs = append(specs, spec)
		}
	}
	return specs, nil
}

func parseEntry(fields []resp.Value) (Spec, bool) {
	if len(fields) <= entryKeyStep {
		return Spec{}, false
	}
	spec := Spec{Name: strings.ToLower(fields[entryName].Text()), Arity: number(fields[entryArity])}
	movable := false
	for _, flag := range fields[entryFlags].All() {
		spec.Flags |= flagNames[flag.Text()]
		movable = movable || flag.Text() == "movablekeys"
	}
	// Before Redis 7 no flag tells of a module's command. By custom its name has a dot.
	if len(fields) <= entryKeySpecs && strings.Contains(spec.Name, ".") {
		spec.Flags |= Module
	}
	first, last, step := number(fields[entryFirstKey]), number(fields[entryLastKey]), number(fields[entryKeyStep])
	switch {
	case len(fields) > entryKeySpecs && fields[entryKeySpecs].Len() > 0:
		for _, entry := range fields[entryKeySpecs].All() {
			if keys, ok := parseKeySpec(entry); ok {
				spec.Keys = append(spec.Keys, keys)
			} else {
				spec.Flags |= HiddenKeys
			}
		}
	case movable || first > 0 && step <= 0:
		spec.Flags |= HiddenKeys
	case first > 0:
		if last >= 0 {
			last = max(last-first, 0)
		}
		spec.Keys = []KeySpec{{Start: first, Last: last, Step: step}}
	}
	return spec, spec.Name != "" && spec.Arity != 0
}

// parseKeySpec reports false for a spec that KeySpec cannot follow.
func parseKeySpec(entry resp.Value) (KeySpec, bool) {
	for _, flag := range entry.Field("flags").All() {
		if flag.Text() == "incomplete" {
			return KeySpec{}, false
		}
	}
	begin, find := entry.Field("begin_search").Field("spec"), entry.Field("find_keys").Field("spec")
	spec := KeySpec{
		Start:   number(begin.Field("index")) + number(begin.Field("startfrom")),
		Keyword: strings.ToLower(begin.Field("keyword").Text()),
		Counted: find.Field("keynumidx") != nil,
		Last:    number(find.Field("lastkey")),
		Step:    number(find.Field("keystep")),
	}
	if spec.Counted && (number(find.Field("keynumidx")) != 0 || number(find.Field("firstkey")) != 1) {
		return KeySpec{}, false
	}
	return spec, spec.Start > 0 && spec.Step > 0 && number(find.Field("limit")) <= 1
}

// number returns a small integer reply, and 0 for anything else.
func number(v resp.Value) int {
	n, _ := v.Int()
	if n != int64(int16(n)) {
		return 0
	}
	return int(n)
}
