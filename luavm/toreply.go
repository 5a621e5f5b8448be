package luavm

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Redis converts a result on Lua's stack, and cuts it off where that is full.
// These are the slots that it uses.
const (
	slotsAtResult = 2
	slotsSpare    = 4
	slotsPerItem  = 1
	slotsPerValue = 3 // of a map, or a member of a set
	slotsPerKey   = 4
)

// appendArgument converts a script's result. It is a Lua function so that it
// can be stopped: a small table can stand for an enormous reply.
func (m *machine) appendArgument(vm *rt.VM) int {
	m.appendValue(vm.Arg(1), slotsAtResult)
	return 0
}

func (m *machine) appendValue(v lua.LValue, slots int) {
	m.vm.Poll()
	m.vm.Reserve(2 * len(m.reply)) // growing the buffer takes a second copy
	// Left to itself, append would grow it in small steps, each of them garbage.
	m.reply = m.vm.Grow(m.reply, len(m.reply)/16)
	if slots+slotsSpare > rt.MaxStack {
		m.reply = appendError(m.reply, "ERR reached lua stack limit")
	} else if t, isTable := v.(*rt.Table); !isTable {
		m.appendScalar(v)
	} else if !m.appendTagged(t) && !m.appendKeyed(t, slots) {
		m.appendItems(t, slots)
	}
}

func (m *machine) appendScalar(v lua.LValue) {
	switch v := v.(type) {
	case lua.LString:
		m.reply = resp.AppendBulk(m.reply, v)
	case lua.LNumber:
		m.reply = resp.AppendInt(m.reply, number.Int64(float64(v)))
	case lua.LBool:
		m.reply = append(m.reply, m.boolean(bool(v))...)
	default:
		m.reply = append(m.reply, m.client.NullBulk()...)
	}
}

// boolean returns the reply for b, which takes both protocols into account.
func (m *machine) boolean(b bool) string {
	native := m.protocol == resp.RESP3 && m.client == resp.RESP3
	switch {
	case native && b:
		return "#t\r\n"
	case native:
		return "#f\r\n"
	case b:
		return ":1\r\n"
	case m.protocol == resp.RESP3:
		return ":0\r\n"
	}
	return string(m.client.NullBulk())
}

// appendTagged appends a table that stands for a scalar, if t is one.
func (m *machine) appendTagged(t *rt.Table) bool {
	if text, ok := t.Field("err").(lua.LString); ok {
		m.reply = appendError(m.reply, rt.CString(string(text)))
	} else if text, ok := t.Field("ok").(lua.LString); ok {
		m.reply = resp.AppendLine(m.reply, resp.Status, rt.CString(string(text)))
	} else if f, ok := t.Field("double").(lua.LNumber); ok {
		m.appendLineOrBulk(resp.Double, m.formatDouble(float64(f)))
	} else if digits, ok := t.Field("big_number").(lua.LString); ok {
		m.appendLineOrBulk(resp.BigNumber, lineBreaks.Replace(string(digits)))
	} else {
		return m.appendVerbatim(t)
	}
	return true
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func (m *machine) appendLineOrBulk(kind resp.Kind, text string) {
	if m.client == resp.RESP3 {
		m.reply = resp.AppendLine(m.reply, kind, text)
	} else {
		m.reply = resp.AppendBulk(m.reply, text)
	}
}

func (m *machine) appendVerbatim(t *rt.Table) bool {
	verbatim, ok := t.Field("verbatim_string").(*rt.Table)
	if !ok {
		return false
	}
	format, hasFormat := verbatim.Field("format").(lua.LString)
	text, hasText := verbatim.Field("string").(lua.LString)
	if hasFormat && hasText {
		const padding = "   "
		m.reply = resp.AppendVerbatim(m.reply, m.client, (rt.CString(string(format)) + padding)[:len(padding)], string(text))
	}
	return hasFormat && hasText
}

// appendKeyed appends a table that stands for a map or a set, if t is one.
func (m *machine) appendKeyed(t *rt.Table, slots int) bool {
	if entries, ok := t.Field("map").(*rt.Table); ok {
		m.reply = resp.AppendMap(m.reply, m.client, countEntries(entries))
		for key, value := range entries.All {
			m.appendValue(key, slots+slotsPerKey)
			m.appendValue(value, slots+slotsPerValue)
		}
		return true
	}
	members, ok := t.Field("set").(*rt.Table)
	if ok {
		m.reply = resp.AppendSet(m.reply, m.client, countEntries(members))
		for member := range members.All {
			m.appendValue(member, slots+slotsPerValue)
		}
	}
	return ok
}

func countEntries(t *rt.Table) (n int) {
	for range t.All {
		n++
	}
	return n
}

// appendItems appends the items of t up to the first nil.
func (m *machine) appendItems(t *rt.Table, slots int) {
	count := t.LeadingItems()
	m.reply = resp.AppendArray(m.reply, count)
	for i := range count {
		m.appendValue(t.Item(i+1), slots+slotsPerItem)
	}
}
