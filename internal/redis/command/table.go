package command

import (
	"bytes"
	"slices"
	"strings"
	"sync"
)

// Table finds commands by name. It does not change.
type Table struct {
	commands map[string]*Command
	added    []*Command
}

// Builtin returns the commands of Redis 7.0.
var Builtin = sync.OnceValue(func() *Table { return NewTable(nil) })

// NewTable returns the commands of Redis 7.0, updated with an upstream's.
func NewTable(upstream []Spec) *Table {
	specs := make(map[string]Spec, len(builtin))
	for _, spec := range builtin {
		specs[spec.Name] = spec
	}
	for _, spec := range upstream {
		specs[spec.Name] = adopt(spec)
	}
	_, fieldsExpire := specs["hpexpiretime"]

	table := &Table{commands: make(map[string]*Command, len(specs))}
	for name, spec := range specs {
		if fieldsExpire && name[0] == 'h' && len(spec.Keys) > 0 {
			spec.Flags |= FieldsExpire
		}
		if !strings.Contains(name, "|") {
			table.commands[name] = newCommand(spec)
		}
	}
	for name, spec := range specs {
		parentName, sub, isSub := strings.Cut(name, "|")
		if parent := table.commands[parentName]; isSub && parent != nil {
			if parent.subcommands == nil {
				parent.subcommands = map[string]*Command{}
			}
			parent.subcommands[sub] = newCommand(spec)
		}
	}
	for _, cmd := range table.All() {
		if cmd.Is(Scripting) && !slices.ContainsFunc(upstream, func(spec Spec) bool { return spec.Name == cmd.Name }) {
			table.added = append(table.added, cmd)
		}
	}
	return table
}

// AddedScripting returns the scripting commands that the upstream does not list.
func (t *Table) AddedScripting() []*Command { return t.added }

// Named returns the command with a name such as "get" or "client|id", or nil.
func (t *Table) Named(name []byte) *Command {
	if cmd := t.Lookup(bytes.SplitN(name, []byte("|"), 2)); cmd != nil && Equal(name, cmd.Name) {
		return cmd
	}
	return nil
}

// adopt returns what luagate goes by for a command that an upstream reports.
func adopt(spec Spec) Spec {
	keys, isKnownModule := moduleKeys[spec.Name]
	switch known, isKnown := knownSpecs()[spec.Name]; {
	case isKnownModule:
		spec.Flags, spec.Keys = spec.Flags&^HiddenKeys|Module, keys
		if keyFinders[spec.Name] != nil {
			spec.Flags |= HiddenKeys
		}
	case isKnown:
		return update(known, spec)
	case len(spec.Keys) == 0 && spec.Flags&(Write|ReadOnly|Module) != 0:
		spec.Flags |= HiddenKeys
	case spec.Flags&Module != 0: // nothing keeps it to the keys that it declares
		spec.Flags |= AllSlots
	}
	return spec
}

// update takes an upstream's word on arity and on what scripts may call. What
// safety rests on stays: older servers and other products report less of it.
func update(known, reported Spec) Spec {
	parent, _, _ := strings.Cut(known.Name, "|")
	if traits[parent]&Scripting != 0 {
		return known
	}
	const followed = NoScript | DenyOOM | Stale
	known.Arity = reported.Arity
	known.Flags = known.Flags&^followed | reported.Flags&(followed|Write|NoMulti)
	if len(reported.Keys) > len(known.Keys) && len(known.Keys) > 0 {
		known.Keys = reported.Keys
	}
	return known
}

func newCommand(spec Spec) *Command {
	parent, _, _ := strings.Cut(spec.Name, "|")
	spec.Flags |= traits[spec.Name] | traits[parent]&Scripting
	cmd := &Command{Spec: spec, findKeys: keyFinders[spec.Name], ttlForm: ttlForms[spec.Name], knownArity: knownSpecs()[spec.Name].Arity}
	if moduleKeys[spec.Name] != nil {
		cmd.knownArity = spec.Arity
	}
	return cmd
}

// Lookup returns the command that args name, or nil. For a container with no
// subcommand, or with an unknown one, it returns the container.
func (t *Table) Lookup(args [][]byte) *Command {
	cmd := find(t.commands, args[0])
	if cmd != nil && cmd.subcommands != nil && len(args) > 1 {
		if sub := find(cmd.subcommands, args[1]); sub != nil {
			return sub
		}
		if cmd.Name == "script" && Equal(args[1], "show") {
			return scriptShow
		}
	}
	return cmd
}

// scriptShow is in no listing, as only some dialects have it. Its handler checks the arity.
var scriptShow = &Command{Spec: Spec{Name: "script|show", Arity: -2, Flags: NoScript | Scripting}}

// find looks a word up in either case, without allocating.
func find[V any](words map[string]V, name []byte) V {
	var folded [64]byte
	if len(name) > len(folded) {
		var none V
		return none
	}
	for i, c := range name {
		folded[i] = lower(c)
	}
	return words[string(folded[:len(name)])]
}
