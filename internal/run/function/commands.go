package function

import (
	"errors"
	"fmt"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/glob"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/function/dump"
	"github.com/luagate/luagate/luavm"
)

// Each of these methods takes a whole command of the right arity. One that
// answers with an error has changed nothing.

// Load serves FUNCTION LOAD [REPLACE] code.
func (r *Registry) Load(args [][]byte, _ resp.Protocol) resp.Value {
	options, code := args[2:len(args)-1], string(args[len(args)-1])
	for _, option := range options {
		if !command.Equal(option, "replace") {
			return resp.NewError("ERR Unknown option given: " + string(option))
		}
	}
	var name string
	refusal := r.change(func(c *catalog) (err error) {
		name, err = c.load(code, len(options) > 0, r.Compile)
		return err
	})
	if refusal != nil {
		return refusal
	}
	return resp.AppendBulk(nil, name)
}

// Delete serves FUNCTION DELETE name.
func (r *Registry) Delete(args [][]byte, _ resp.Protocol) resp.Value {
	return orOK(r.change(func(c *catalog) error {
		if !c.remove(string(args[2])) {
			return errors.New("ERR Library not found")
		}
		return nil
	}))
}

// Flush serves FUNCTION FLUSH [SYNC|ASYNC].
func (r *Registry) Flush(args [][]byte, _ resp.Protocol) resp.Value {
	switch {
	case len(args) > 3:
		return tooManyArguments(args)
	case len(args) == 3 && !command.Equal(args[2], "sync") && !command.Equal(args[2], "async"):
		return resp.NewError("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
	}
	return orOK(r.change(func(c *catalog) error {
		*c = *newCatalog()
		return nil
	}))
}

// Dump serves FUNCTION DUMP.
func (r *Registry) Dump([][]byte, resp.Protocol) resp.Value {
	return resp.AppendBulk(nil, dump.Encode(r.Codes()))
}

// Restore serves FUNCTION RESTORE payload [APPEND|REPLACE|FLUSH].
func (r *Registry) Restore(args [][]byte, _ resp.Protocol) resp.Value {
	policy := "append"
	if len(args) > 4 {
		return tooManyArguments(args)
	} else if len(args) == 4 {
		policy = string(appendLower(nil, args[3]))
	}
	if !slices.Contains([]string{"append", "replace", "flush"}, policy) {
		return resp.NewError("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
	}
	restored := newCatalog()
	for code, err := range dump.Decode(args[2]) {
		if err != nil {
			return resp.NewError("ERR " + err.Error())
		}
		if _, err := restored.load(code, false, r.Compile); err != nil {
			return resp.NewError(err.Error())
		}
	}
	return orOK(r.change(func(c *catalog) error {
		if policy == "flush" {
			*c = *newCatalog()
		}
		return c.join(restored.sorted(), policy == "replace")
	}))
}

// join removes all that it replaces first, as a function may have moved between libraries.
func (c *catalog) join(libraries []*luavm.Library, replace bool) error {
	for _, library := range libraries {
		if c.remove(library.Name()) && !replace {
			return fmt.Errorf("ERR Library %s already exists", library.Name())
		}
	}
	for _, library := range libraries {
		if err := c.add(library); err != nil {
			return err
		}
	}
	return nil
}

// List serves FUNCTION LIST [LIBRARYNAME pattern] [WITHCODE].
func (r *Registry) List(args [][]byte, p resp.Protocol) resp.Value {
	pattern, filtered, withCode := "*", false, false
	for i := 2; i < len(args); i++ {
		switch {
		case !withCode && command.Equal(args[i], "withcode"):
			withCode = true
		case filtered || !command.Equal(args[i], "libraryname"):
			return resp.NewError("ERR Unknown argument " + string(args[i]))
		case i == len(args)-1:
			return resp.NewError("ERR library name argument was not given")
		default:
			i++
			pattern, filtered = lower(string(args[i])), true
		}
	}
	libraries := slices.DeleteFunc(r.current.Load().sorted(), func(library *luavm.Library) bool {
		return !glob.Match(pattern, lower(library.Name()))
	})
	reply := resp.AppendArray(nil, len(libraries))
	for _, library := range libraries {
		reply = appendLibrary(reply, p, library, withCode)
	}
	return reply
}

func appendLibrary(dst []byte, p resp.Protocol, library *luavm.Library, withCode bool) []byte {
	fields := 3
	if withCode {
		fields++
	}
	dst = appendBulks(resp.AppendMap(dst, p, fields), "library_name", library.Name(), "engine", "LUA", "functions")
	dst = resp.AppendArray(dst, len(library.Functions()))
	for _, f := range library.Functions() {
		dst = appendFunction(dst, p, f)
	}
	if withCode {
		dst = appendBulks(dst, "library_code", library.Code())
	}
	return dst
}

func appendFunction(dst []byte, p resp.Protocol, f *luavm.Function) []byte {
	dst = appendBulks(resp.AppendMap(dst, p, 3), "name", f.Name(), "description")
	if description, ok := f.Description(); ok {
		dst = resp.AppendBulk(dst, description)
	} else {
		dst = append(dst, p.NullBulk()...)
	}
	flags := f.Flags().Names()
	dst = resp.AppendSet(resp.AppendBulk(dst, "flags"), p, len(flags))
	for _, flag := range flags {
		dst = resp.AppendLine(dst, resp.Status, flag)
	}
	return dst
}

func appendBulks(dst []byte, texts ...string) []byte {
	for _, text := range texts {
		dst = resp.AppendBulk(dst, text)
	}
	return dst
}

func orOK(refusal resp.Value) resp.Value {
	if refusal != nil {
		return refusal
	}
	return resp.OK
}

func tooManyArguments(args [][]byte) resp.Value {
	return resp.NewError("ERR unknown subcommand or wrong number of arguments for '" + string(args[1]) + "'. Try FUNCTION HELP.")
}
