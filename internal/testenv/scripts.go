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

// WantNoEarlyWriteOrMismatch fails the test unless scripts have run, and none
// has had either. It reports a script by its SHA, and by its entry in names.
func (g *Gate) WantNoEarlyWriteOrMismatch(t testing.TB, names map[string]string) {
	t.Helper()
	var runs int64
	for sha, figures := range g.Scripts(t) {
		runs += figures["runs"]
		for _, fault := range []string{"early_writes", "mismatches"} {
			if n, counted := figures[fault]; !counted || n != 0 {
				t.Errorf("script %s %s: want 0 %s, got %v", sha, names[sha], fault, figures)
			}
		}
	}
	if runs == 0 {
		t.Error("no script has run")
	}
}
