package lanes

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/system/setting"
	"github.com/luagate/luagate/upstream"
)

var abilityNames = map[string]upstream.Ability{
	"command": upstream.CommandTable,
}

// AbilitiesNamed reads the names of --upstream-lacks.
func AbilitiesNamed(names []string) (abilities upstream.Ability, err error) {
	for _, name := range names {
		ability, known := abilityNames[strings.ToLower(strings.TrimSpace(name))]
		if !known {
			return 0, fmt.Errorf("has %s, and may have only %s", setting.Quote(name), strings.Join(slices.Sorted(maps.Keys(abilityNames)), ", "))
		}
		abilities |= ability
	}
	return abilities, nil
}
