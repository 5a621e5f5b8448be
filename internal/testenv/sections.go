package testenv

import (
	"os"
	"strings"
	"testing"
)

// Section is a line "=== name" of a data file, and the lines under it.
type Section struct {
	Name  string
	Lines []string
}

// ReadSections reads a data file. It leaves out empty lines and comments.
func ReadSections(t testing.TB, path string) []Section {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	var sections []Section
	seen := map[string]bool{}
	for line := range strings.SplitSeq(string(text), "\n") {
		switch name, starts := strings.CutPrefix(line, "=== "); {
		case line == "" || line[0] == '#':
		case starts && seen[name]:
			t.Fatalf("%s has %q twice", path, name)
		case starts:
			sections, seen[name] = append(sections, Section{Name: name}), true
		case len(sections) == 0:
			t.Fatalf("%s: %q stands before the first ===", path, line)
		default:
			last := &sections[len(sections)-1]
			last.Lines = append(last.Lines, line)
		}
	}
	return sections
}
