package analysis

import "regexp"

var comment = regexp.MustCompile(`(?m)^[ \t]*--(?:\[=*\[\s*)?[-*=# \t]*([\pL\pN][^\r\n]*?)[-\]= \t\r]*$`)

// FirstComment returns the first line of a script's comments that says something, or "". It may hold any bytes.
func FirstComment(body string) string {
	const head = 16 << 10
	if found := comment.FindStringSubmatch(body[:min(len(body), head)]); found != nil {
		return found[1]
	}
	return ""
}
