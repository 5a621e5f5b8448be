package testenv

import "testing"

// ScriptFigures are one script's numbers in LUAGATE SCRIPTS, by name.
type ScriptFigures map[string]int64

// Scripts returns the figures of each script, by its SHA.
func (g *Gate) Scripts(t testing.TB) map[string]ScriptFigures {
	t.Helper()
	c := Dial(t, g.Addr)
	defer c.Close()
	scripts := map[string]ScriptFigures{}
	for _, entry := range c.Do("LUAGATE", "SCRIPTS").All() {
		figures, name := ScriptFigures{}, ""
		for i, item := range entry.All() {
			if i%2 == 0 {
				name = item.Text()
			} else if n, ok := item.Int(); ok {
				figures[name] = n
			}
		}
		scripts[entry.Field("sha").Text()] = figures
	}
	return scripts
}
