package pattern

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// find describes a search as string.find would: bounds and captures, "nil", or the error.
func find(source, subject string) string {
	var m Matcher
	found, err := m.Find(Compile(source), subject, 0)
	if err != nil {
		return err.Error()
	}
	if !found {
		return "nil"
	}
	start, end := m.Bounds()
	result := fmt.Sprint(start+1, end)
	for i := range m.Captures() {
		switch capture, err := m.Capture(i); {
		case err != nil:
			return err.Error()
		case capture.Position > 0:
			result += fmt.Sprint(" @", capture.Position)
		default:
			result += " " + capture.Text
		}
	}
	return result
}

type search struct{ pattern, subject, want string }

func check(t *testing.T, searches []search) {
	t.Helper()
	for _, s := range searches {
		if got := find(s.pattern, s.subject); got != s.want {
			t.Errorf("%.40q in %.40q gives %.60q, want %.60q", s.pattern, s.subject, got, s.want)
		}
	}
}

func TestFindMatchesAsLua(t *testing.T) {
	check(t, []search{
		{"", "abc", "1 0"},
		{"^b", "ab", "nil"},
		{"a$", "aba", "3 3"},
		{"a$b^", "a$b^", "1 4"},
		{"*3", "2*3", "2 3"},
		{"(a*)(a?)ab", "aaab", "1 4 aa "},
		{"<(.-)>", "<a><b>", "1 3 a"},
		{"((%d+)-(%d+))", "2024-05", "1 7 2024-05 2024 05"},
		{"()ll()", "hello", "3 4 @3 @5"},
		{`(["'])(.-)%1`, `x 'a"b' `, `3 7 ' a"b`},
		{"()%1", "a", "nil"},
		{"%b{}", "a{b{c}}}", "2 7"},
		{"%b||", "a|b|c|", "2 4"},
		{"%f[%w]cat%f[%z]", "concat cat", "8 10"},
		{"[%w-_]+", "my-key_1!", "1 8"},
		{"[]]", "a]", "2 2"},
		{"[^]]", "]a", "2 2"},
		{"[a-]+", "b-a", "2 3"},
		{"[#-%%]+", "a$]", "2 3"},
		{"%A+", "a\xc8\xc9", "2 3"},
		{"%g", "big", "3 3"},
		{"a.\x00zz", "ab", "1 2"},
	})
}

func TestAFlawIsReportedOnlyWhenReached(t *testing.T) {
	check(t, []search{
		{"a%", "a", "malformed pattern (ends with '%')"},
		{"a%", "b", "nil"},
		{"[a", "", "malformed pattern (missing ']')"},
		{"[%]", "", "malformed pattern (missing ']')"},
		{"%f[a", "", "malformed pattern (missing ']')"},
		{"%fa", "", "missing '[' after '%f' in pattern"},
		{"%b(", "", "unbalanced pattern"},
		{"a.)", "ab", "invalid pattern capture"},
		{"(a", "a", "unfinished capture"},
		{"(a%1)", "a", "invalid capture index"},
		{"%0", "", "invalid capture index"},
		{strings.Repeat("()", MaxCaptures+1), "", "too many captures"},
	})
}

func TestLongInputsNeedNoRecursion(t *testing.T) {
	const n = 200_000
	subject := strings.Repeat("a", n)
	whole := fmt.Sprint(1, n)
	check(t, []search{
		{".*", subject, whole},
		{".-$", subject, whole},
		{strings.Repeat("a?", n), subject, whole},
		{strings.Repeat("(", n), subject, "too many captures"},
	})
}

// endsByPoll reports whether the search was still going at its last allowed poll.
func endsByPoll(m *Matcher, polls int, search func()) (stopped bool) {
	type stop struct{}
	m.Poll = func() {
		if polls--; polls == 0 {
			panic(stop{})
		}
	}
	defer func() {
		if r := recover(); r != nil {
			if _, stopped = r.(stop); !stopped {
				panic(r)
			}
		}
	}()
	search()
	return false
}

func TestPollCanEndASlowSearch(t *testing.T) {
	subject := strings.Repeat("a", 100_000)
	for _, source := range []string{".*.*.*b", ".-.-.-b", "%bab", "(a*)%1b", strings.Repeat("a?", 60) + "b"} {
		var m Matcher
		if !endsByPoll(&m, 10, func() { _, _ = m.Find(Compile(source), subject, 0) }) {
			t.Errorf("%.20q ran to its end", source)
		}
	}
}

// sharedSyntax is the part of Lua's patterns that Go's regexp has too, but for writing - as *?.
var sharedSyntax = regexp.MustCompile(`^\^?((([a-z.]|\[\^?[a-z]+\])[-*+?]?)*)\$?$`)

func FuzzFind(f *testing.F) {
	f.Add("^(%a+)%s*=%s*(%b{})()", "key = {a{b}}")
	f.Add("%f[%w_](.-)%1[^%]a-f]?$", "abab")
	f.Add("a-[bc]+.?d*$", "aabcbxdd")
	f.Fuzz(func(t *testing.T, source, subject string) {
		var m Matcher
		var found bool
		if endsByPoll(&m, 20, func() { found, _ = m.Find(Compile(source), subject, 0) }) {
			return
		}
		var got []int
		if found {
			start, end := m.Bounds()
			got = []int{start, end}
			for i := range m.Captures() {
				if c, _ := m.Capture(i); !strings.Contains(subject[start:end], c.Text) || c.Position > end+1 {
					t.Fatalf("capture %+v lies outside the match %v", c, got)
				}
			}
		}
		if !sharedSyntax.MatchString(source) || strings.ContainsFunc(subject, func(r rune) bool { return r > 127 }) {
			return
		}
		want := regexp.MustCompile("(?s)" + strings.ReplaceAll(source, "-", "*?")).FindStringIndex(subject)
		if fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("matched %v, and regexp %v", got, want)
		}
	})
}

func BenchmarkFind(b *testing.B) {
	var m Matcher
	p := Compile("^(%d+)%-(%d+)$")
	for b.Loop() {
		_, _ = m.Find(p, "1712345678901-42", 0)
	}
}
