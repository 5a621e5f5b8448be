package doctor

import (
	"fmt"
	"strconv"
	"strings"
)

const lineWidth = 100

// row is one statement, with a short verdict in front.
type row struct{ verdict, text string }

// Report words the findings for a person. The wording is no stable format.
func (f *Findings) Report() string {
	var out strings.Builder
	out.WriteString("Upstream: " + f.identity() + "\n")
	for _, section := range []struct {
		title string
		rows  []row
	}{
		{"What it can do, with the names for --upstream-lacks", f.abilities()},
		{"Guarantees, for traffic that passes through luagate", f.guarantees()},
		{"--isolation watch", []row{f.watchIsolation()}},
		{"Its own scripting", []row{f.scripting()}},
		{"What to change", f.changes()},
	} {
		out.WriteString("\n" + section.title + "\n")
		writeRows(&out, section.rows)
	}
	return out.String()
}

func (f *Findings) identity() string {
	parts := []string{shown(f.endpoint.String())}
	if f.endpoint.Sentinel != nil {
		parts = append(parts, "the primary of "+f.endpoint.Sentinel.String())
	}
	if f.Product != "" {
		parts = append(parts, shown(f.Product)+" "+shown(f.ProductVersion))
	} else if f.Version != "" {
		parts = append(parts, "version "+shown(f.Version))
	}
	if f.isClusterNode() {
		parts = append(parts, "a cluster node")
	}
	if f.Replica {
		parts = append(parts, "a replica")
	}
	if f.owned {
		parts = append(parts, "in use by a luagate")
	}
	return strings.Join(append(parts, "as user "+shown(f.endpoint.Credentials.UserName())), ", ")
}

// writeRows lines the texts up, and wraps them.
func writeRows(out *strings.Builder, rows []row) {
	width := 0
	for _, r := range rows {
		width = max(width, len(r.verdict))
	}
	for _, r := range rows {
		line := fmt.Sprintf("  %-*s ", width, r.verdict)
		indent := len(line)
		for word := range strings.FieldsSeq(r.text) {
			if len(line) > indent && len(line)+1+len(word) > lineWidth {
				out.WriteString(line + "\n")
				line = strings.Repeat(" ", indent)
			}
			line += " " + word
		}
		out.WriteString(line + "\n")
	}
}

// shown quotes a server's text unless it is a plain word, so that it cannot steer a terminal.
func shown(text string) string {
	if quoted := strconv.Quote(text); quoted != `"`+text+`"` || strings.Contains(text, " ") {
		return quoted
	}
	return text
}
