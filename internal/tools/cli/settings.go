package cli

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/luagate/luagate/internal/system/setting"
)

// kong's own support for variables and files is not used. It lets a file beat a
// variable, repeats a bad value even if that is a password, and would give the
// proxy's LUAGATE_UPSTREAM to any subcommand that has an --upstream.

const variablePrefix = "LUAGATE_"

// assignment is a value for a flag, from a variable or from the file.
type assignment struct {
	name  string // of the flag
	place string // what an error calls it
	text  string
	// unquoted marks a TOML number or boolean, whose text is not as it was written.
	unquoted bool
	items    []string // a TOML array; nil for anything else
}

// settings fills in the flags of one subcommand that the command line has left out.
type settings struct {
	flags map[string]*kong.Flag
	given map[string]bool // on the command line
	// places says where each of the other values came from.
	places map[string]string
}

func newSettings(parsed *kong.Context) *settings {
	s := &settings{flags: map[string]*kong.Flag{}, given: map[string]bool{}, places: map[string]string{}}
	for _, flag := range parsed.Selected().Flags {
		s.flags[flag.Name] = flag
	}
	for _, step := range parsed.Path {
		if step.Flag != nil {
			s.given[step.Flag.Name] = true
		}
	}
	return s
}

func variableName(flag string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// serviceVariable matches what Kubernetes and Docker's links set for a service
// called luagate, or luagate-anything.
var serviceVariable = regexp.MustCompile(`_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_\w+)?|NAME|ENV_\w+)$`)

// variables returns the values in environ, and the names there that look like
// a mistake. An empty variable counts as unset, as templates leave many.
func (s *settings) variables(environ []string) (assignments []assignment, unknown []string) {
	flagOf := map[string]string{}
	for name := range s.flags {
		flagOf[variableName(name)] = name
	}
	for _, entry := range environ {
		switch name, value, _ := strings.Cut(entry, "="); {
		case value == "" || !strings.HasPrefix(name, variablePrefix):
		case flagOf[name] != "":
			assignments = append(assignments, assignment{name: flagOf[name], place: name, text: value})
		case !serviceVariable.MatchString(name):
			unknown = append(unknown, name)
		}
	}
	return assignments, unknown
}

// applyWithFile applies the variables, and beneath them the file at path, which one of them may name.
func (s *settings) applyWithFile(variables []assignment, path *string) error {
	if err := s.apply(variables); err != nil || *path == "" {
		return err
	}
	keys, err := readConfigFile(*path)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(keys, func(key assignment) bool { return key.name == "config" }); i >= 0 {
		return fmt.Errorf("%s is not a key: one file cannot name another", keys[i].place)
	}
	return s.apply(append(keys, variables...))
}

// apply lets later assignments replace earlier ones, and none replace a flag.
func (s *settings) apply(assignments []assignment) error {
	for _, a := range assignments {
		flag := s.flags[a.name]
		if flag == nil {
			return fmt.Errorf("%s is not a setting%s", a.place, s.suggest(a.name))
		}
		value, err := a.decode(flag)
		if err != nil {
			return fmt.Errorf("%s %w", a.place, err)
		}
		if !s.given[a.name] {
			flag.Apply(value)
			s.places[a.name] = a.place
		}
	}
	return nil
}

func (s *settings) suggest(name string) string {
	if dashed := strings.ToLower(strings.ReplaceAll(strings.TrimLeft(name, "-"), "_", "-")); s.flags[dashed] != nil {
		return ": write " + dashed
	}
	return ": the keys are the flags in luagate --help, without the dashes in front"
}

// locate names a setting in an error as the user wrote it.
func (s *settings) locate(err error) error {
	if wrong, ok := errors.AsType[*setting.Error](err); ok && s.places[wrong.Name] != "" {
		return fmt.Errorf("%s %w", s.places[wrong.Name], wrong.Err)
	}
	return err
}

func (a assignment) decode(flag *kong.Flag) (reflect.Value, error) {
	value := reflect.New(flag.Target.Type()).Elem()
	switch {
	case a.items != nil && flag.IsSlice():
		return reflect.ValueOf(a.items), nil
	case a.items != nil:
		return value, errors.New("takes one value, not a list")
	case a.unquoted && (value.Kind() == reflect.String || flag.IsSlice()):
		return value, errors.New("must be text in quotes")
	case flag.Enum != "" && !slices.Contains(flag.EnumSlice(), a.text):
		return value, fmt.Errorf("is %s, and must be one of %s", setting.Quote(a.text), strings.Join(flag.EnumSlice(), ", "))
	}
	scanner := kong.ScanFromTokens(kong.Token{Type: kong.FlagValueToken, Value: a.text})
	switch err := flag.Mapper.Decode(&kong.DecodeContext{Value: flag.Value, Scan: scanner}, value); {
	case err == nil:
		return value, nil
	case value.Kind() == reflect.Bool:
		return value, fmt.Errorf("is %s, and must be true or false", setting.Quote(a.text))
	case value.Kind() == reflect.Int:
		return value, fmt.Errorf("is %s, which is not a whole number", setting.Quote(a.text))
	default:
		return value, fmt.Errorf("is wrong: %w", err)
	}
}

var nextURL = regexp.MustCompile(`(?i),\s*((rediss?(\+sentinel)?|unix)://)`)

// decodeURLs splits a list only at the commas in front of a scheme: a password
// or a list of Sentinels may have others.
func decodeURLs(ctx *kong.DecodeContext, target reflect.Value) error {
	var list string
	if err := ctx.Scan.PopValueInto("URL", &list); err != nil {
		return err
	}
	urls := strings.Split(nextURL.ReplaceAllString(list, "\x00$1"), "\x00")
	target.Set(reflect.AppendSlice(target, reflect.ValueOf(urls)))
	return nil
}
