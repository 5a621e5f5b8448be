package analysis

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// objection says why the request may reach outside KEYS, or returns "".
func (r *request) objection(table *command.Table) string {
	if !r.rest.sendable() && len(r.words) < r.shortest {
		return ""
	}
	if r.at(0).computed() {
		return "the command's name must be a literal, but it can be " + r.at(0).example()
	}
	for _, name := range r.at(0).literals {
		cmd := table.Lookup(command.Args(name))
		if cmd == nil {
			continue
		}
		commands := []*command.Command{cmd}
		if cmd.IsContainer() {
			if r.at(1).computed() {
				return fmt.Sprintf("the subcommand of %s must be a literal, but it can be %s", title(cmd), r.at(1).example())
			}
			for _, sub := range r.at(1).literals {
				commands = append(commands, table.Lookup(command.Args(name, sub)))
			}
		}
		for _, cmd := range commands {
			if text := r.objectionTo(cmd); text != "" {
				return text
			}
		}
	}
	return ""
}

func (r *request) objectionTo(cmd *command.Command) string {
	n := r.longest(cmd)
	switch {
	case cmd.Is(command.NoScript) && !cmd.HasBlockForm(), n < r.shortest, !cmd.Accepts(n):
		return ""
	case cmd.Is(command.HiddenKeys):
		return r.objectionToOptions(cmd)
	}
	keys, all := cmd.KeyIndexes(nil, r.widest(cmd, n))
	if all {
		return needsEverySlot(cmd)
	}
	if text := r.undeclaredKey(cmd, keys); text != "" {
		return text
	}
	return r.undeclaredKey(cmd, r.behindKeywords(cmd, n))
}

// longest returns the one length of the request that needs a check: a word that
// is a key stays one when more words follow. An endless request is cut where
// each run of keys has reached its repeating part.
func (r *request) longest(cmd *command.Command) int {
	n := len(r.words)
	if r.rest.sendable() {
		margin := 1
		for _, spec := range cmd.Keys {
			margin = max(margin, spec.Start+max(spec.Last, -spec.Last)+spec.Step+1)
		}
		n = max(n+margin, cmd.Arity, -cmd.Arity)
	}
	if cmd.Arity > 0 {
		return min(n, cmd.Arity)
	}
	return n
}

// widest returns n arguments in which each count of keys is as high as it can be.
func (r *request) widest(cmd *command.Command, n int) [][]byte {
	args := make([][]byte, n)
	for _, spec := range cmd.Keys {
		if spec.Counted && spec.Keyword == "" && spec.Start < n {
			args[spec.Start] = strconv.AppendInt(nil, r.at(spec.Start).highestCount(int64(n)), 10)
		}
	}
	return args
}

func (w word) highestCount(limit int64) int64 {
	if w.computed() {
		return limit
	}
	var highest int64
	for _, text := range w.literals {
		count, ok := resp.ParseInt([]byte(text))
		if !ok {
			return limit
		}
		highest = max(highest, count)
	}
	return min(highest, limit)
}

// behindKeywords returns every position after the first word that could
// announce keys, as STORE does in GEORADIUS.
func (r *request) behindKeywords(cmd *command.Command, n int) []int {
	var positions []int
	for _, spec := range cmd.Keys {
		announced := false
		for i := spec.Start; spec.Keyword != "" && i < n; i++ {
			if announced {
				positions = append(positions, i)
			}
			announced = announced || r.at(i).canBe(spec.Keyword)
		}
	}
	return positions
}

// objectionToOptions checks a command such as SORT, whose keys are found only by
// parsing it. That takes every word but the keys themselves.
func (r *request) objectionToOptions(cmd *command.Command) string {
	if r.rest.sendable() {
		return fmt.Sprintf("the options of %s decide which keys it touches, so their number must be fixed", title(cmd))
	}
	args := make([][]byte, len(r.words))
	for i, w := range r.words {
		text, _ := w.only()
		args[i] = []byte(text)
	}
	for n := r.shortest; n <= len(args); n++ {
		keys, all := cmd.KeyIndexes(nil, args[:n])
		if all {
			return needsEverySlot(cmd)
		}
		slices.Sort(keys)
		for i := 1; i < n; i++ {
			_, isKey := slices.BinarySearch(keys, i)
			if _, isLiteral := r.words[i].only(); !isKey && !isLiteral {
				return fmt.Sprintf("the options of %s decide which keys it touches, so argument %d must be one literal", title(cmd), i)
			}
		}
		if text := r.undeclaredKey(cmd, keys); text != "" {
			return text
		}
	}
	return ""
}

func (r *request) undeclaredKey(cmd *command.Command, positions []int) string {
	for _, i := range positions {
		if w := r.at(i); w.undeclared() {
			name := title(cmd)
			return fmt.Sprintf("%s may take argument %d as a key, and that can be %s; pass the key in KEYS",
				name, i-strings.Count(name, " "), w.example())
		}
	}
	return ""
}

func needsEverySlot(cmd *command.Command) string {
	return title(cmd) + " needs every slot, not only those of KEYS"
}

// title returns a command's name as Redis's documentation writes it.
func title(cmd *command.Command) string {
	return strings.ToUpper(strings.ReplaceAll(cmd.Name, "|", " "))
}
