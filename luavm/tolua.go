package luavm

import (
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// toLua converts a command's reply.
func (m *machine) toLua(reply resp.Value) lua.LValue {
	vm, kind := m.vm, reply.Kind()
	switch {
	case kind == resp.Null:
		return lua.LNil
	case reply.IsNull():
		return lua.LFalse
	}
	switch kind {
	case resp.Integer:
		n, _ := reply.Int()
		return rt.Number(float64(n))
	case resp.Bulk:
		return vm.NewString(reply.Text())
	case resp.Status:
		return m.wrap("ok", vm.NewString(reply.Text()))
	case resp.Error, resp.BulkError:
		t := m.errorTable(withCode(reply.Text()))
		vm.SetField(t, "ignore_error_stats_update", lua.LTrue)
		return t
	case resp.Boolean:
		return lua.LBool(reply.Text() == "t")
	case resp.Double:
		f, _ := number.Parse(reply.Text())
		return m.wrap("double", rt.Number(f))
	case resp.BigNumber:
		return m.wrap("big_number", vm.NewString(reply.Text()))
	case resp.Verbatim:
		format, text, _ := strings.Cut(string(reply.Bytes()), ":")
		t := m.wrap("string", vm.NewString(text))
		vm.SetField(t, "format", vm.NewString(format))
		return m.wrap("verbatim_string", t)
	case resp.Array, resp.Push:
		return m.arrayToLua(reply)
	case resp.Map, resp.Set:
		return m.keyedToLua(reply)
	default:
		panic(fmt.Sprintf("the host's reply %v is not RESP", reply))
	}
}

func (m *machine) arrayToLua(reply resp.Value) lua.LValue {
	size := reply.Len()
	if m.protocol == resp.RESP3 {
		size = 0 // a null leaves a hole, so the table has to grow as Redis's does
	}
	list := m.vm.NewList(size)
	m.vm.Push(list) // where the memory limit sees it
	for i, item := range reply.All() {
		m.vm.SetItem(list, i+1, m.toLua(item))
	}
	m.vm.SetTop(m.vm.Top() - 1)
	return list
}

func (m *machine) keyedToLua(reply resp.Value) lua.LValue {
	t := m.vm.NewTable(0, 0)
	m.vm.Push(t)
	defer m.vm.SetTop(m.vm.Top() - 1)
	if reply.Kind() == resp.Set {
		for _, member := range reply.All() {
			m.vm.Set(t, m.toLua(member), lua.LTrue)
		}
		return m.wrap("set", t)
	}
	var key lua.LValue
	for i, item := range reply.All() {
		if i%2 == 0 {
			key = m.toLua(item)
		} else {
			m.vm.Set(t, key, m.toLua(item))
		}
	}
	return m.wrap("map", t)
}

// wrap returns a table with one field.
func (m *machine) wrap(name lua.LString, value lua.LValue) *rt.Table {
	t := m.vm.NewTable(0, 1)
	m.vm.Set(t, name, value)
	return t
}
