package cli

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/luagate/luagate/internal/system/textfile"
)

// readConfigFile returns the keys of a TOML file, in the order of its lines.
func readConfigFile(path string) ([]assignment, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	var values map[string]any
	if err := toml.Unmarshal(text, &values); err != nil {
		return nil, syntaxError(path, text, err)
	}
	// To an empty struct every key is unknown, and so comes back with its line.
	unknown, _ := errors.AsType[*toml.StrictMissingError](
		toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&struct{}{}))
	if unknown == nil {
		return nil, nil
	}
	var assignments []assignment
	for _, key := range unknown.Errors {
		line, _ := key.Position()
		name := key.Key()[0]
		a := assignment{name: name, place: fmt.Sprintf("%s:%d: %s", path, line, plainKey(name))}
		if err := a.setTOML(values[name]); err != nil {
			return nil, fmt.Errorf("%s %w", a.place, err)
		}
		assignments = append(assignments, a)
	}
	return assignments, nil
}

// plainKey quotes a key that could disturb a terminal.
func plainKey(name string) string {
	if quoted := strconv.Quote(name); name == "" || quoted[1:len(quoted)-1] != name {
		return quoted
	}
	return name
}

func (a *assignment) setTOML(value any) error {
	switch value := value.(type) {
	case string:
		a.text = value
	case bool, int64:
		a.text, a.unquoted = fmt.Sprint(value), true
	case float64:
		a.text, a.unquoted = strconv.FormatFloat(value, 'f', -1, 64), true
	case []any:
		a.items = []string{}
		for _, item := range value {
			text, isText := item.(string)
			if !isText {
				return errors.New("may only list text in quotes")
			}
			a.items = append(a.items, text)
		}
	case map[string]any:
		return errors.New("is a table, and the file has none: write each setting as KEY = VALUE")
	default:
		return errors.New("is a date or a time of day: put it in quotes")
	}
	return nil
}

func syntaxError(path string, text []byte, err error) error {
	wrong, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", path, err)
	}
	number, column := wrong.Position()
	lines := strings.Split(string(text), "\n")
	line := lines[min(number, len(lines))-1]
	cause := strings.TrimPrefix(wrong.Error(), "toml: ")
	cure := `write each setting once, as in script-memory = "64mb"`
	first, _ := utf8.DecodeRuneInString(line[min(column-1, len(line)):])
	switch value := unquotedValue.FindStringSubmatch(line); {
	case !utf8.ValidString(line):
		return fmt.Errorf("%s:%d: the line is not UTF-8: save the file in that encoding", path, number)
	case strings.Contains(strings.TrimSuffix(line, "\r"), "\r"):
		cause, cure = "a line ends with CR alone", "save the file with LF or CRLF"
	case first > unicode.MaxASCII && unicode.IsSpace(first):
		cause, cure = fmt.Sprintf("this is a no-break or other special space, %U", first), "type a plain space in its place"
	case first > unicode.MaxASCII && !unicode.IsPrint(first):
		cause, cure = fmt.Sprintf("this is an invisible character, %U", first), "remove it"
	case strings.ContainsRune("“”„‘’", first):
		cause, cure = "this is a typographic quote", `type a plain " in its place`
	case strings.HasPrefix(line, "```"):
		cause, cure = "this is the fence of a Markdown block", "remove the line"
	case strings.Contains(cause, "already"):
	case strings.Contains(cause, "escape"):
		cause, cure = `a backslash between " and " begins an escape`, "put the value between ' and '"
	case value != nil:
		cause, cure = "the value of "+value[1]+" is not in quotes", "write "+value[1]+` = "..."`
	case strings.Contains(strings.ToLower(line), "pass") || strings.Contains(line, "@"):
		cause = "not valid TOML" // the parser's words may repeat a part of the line
	}
	return fmt.Errorf("%s:%d:%d: %s (%s)", path, number, column, cause, cure)
}

var unquotedValue = regexp.MustCompile(`^\s*([\w-]+)\s*=\s*[^\s"'\[{#]`)
