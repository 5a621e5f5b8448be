package rt

import (
	"strings"
	"unsafe"

	lua "github.com/yuin/gopher-lua"
)

// census adds up what a script can still reach.
type census struct {
	vm      *VM
	bytes   int64
	pending []lua.LValue // reached, but not yet looked into
	objects map[lua.LValue]struct{}
	strings map[*byte]int // the longest string seen at each address
	weak    []*Table
	// measuring means that nothing will be released, so that what only weak
	// tables or the VM hold counts too.
	measuring bool
}

func (vm *VM) takeCensus(measuring bool) *census {
	vm.memory.census++
	c := &census{vm: vm, objects: map[lua.LValue]struct{}{}, strings: map[*byte]int{}, measuring: measuring}
	c.countRoots()
	return c
}

func (c *census) countRoots() {
	vm := c.vm
	c.reach(vm.kept.root)
	for _, t := range vm.inputs {
		c.reach(t)
	}
	c.countStacks(vm.threads.running)
	for co := vm.threads.coroutine; co != nil; co = co.parent {
		c.reach(co)
		c.countStacks(co.resumer)
	}
	if c.measuring {
		for co := range vm.threads.started {
			c.reach(co)
		}
	}
	for step := 0; len(c.pending) > 0; step++ {
		vm.pollEvery(step)
		last := len(c.pending) - 1
		v := c.pending[last]
		c.pending = c.pending[:last]
		c.lookInto(v)
	}
}

// countStacks reads every register of t and its callers. GetLocal takes
// positions below the running frame too, and the thread itself marks the bottom.
func (c *census) countStacks(t *thread) {
	for ; t != nil; t = t.caller {
		top, ok := t.l.GetStack(0)
		if !ok {
			continue
		}
		c.bytes += threadSize
		for position := t.l.GetTop(); ; position-- {
			_, v := t.l.GetLocal(top, position)
			if v == lua.LValue(t) {
				break
			}
			c.bytes += 2 * slotSize // with its share of a call frame
			c.reach(v)
		}
	}
}

func (c *census) reach(v lua.LValue) {
	switch object := v.(type) {
	case lua.LNumber:
		c.bytes += numberSize
	case lua.LString:
		c.countString(string(object))
	case *Table:
		if object != nil && !object.readOnly && object.mark != c.vm.memory.census {
			object.mark = c.vm.memory.census
			c.pending = append(c.pending, v)
		}
	case *field:
		c.reach(object.key)
		c.reach(object.value)
	case *valueList:
		for _, item := range object.values {
			c.reach(item)
		}
	case *lua.LFunction, *Coroutine:
		if _, seen := c.objects[v]; !seen {
			c.objects[v] = struct{}{}
			c.pending = append(c.pending, v)
		}
	}
}

func (c *census) countString(s string) {
	counted := 0
	if len(s) >= sharedString {
		address := unsafe.StringData(s)
		counted = min(c.strings[address], len(s))
		c.strings[address] = max(c.strings[address], len(s))
	}
	c.bytes += int64(stringSize + len(s) - counted)
}

func (c *census) lookInto(v lua.LValue) {
	switch v := v.(type) {
	case *Table:
		c.lookIntoTable(v)
	case *lua.LFunction:
		c.bytes += functionSize + upvalueSize*int64(len(v.Upvalues))
		for _, upvalue := range v.Upvalues {
			if upvalue != nil {
				c.reach(upvalue.Value())
			}
		}
		if !v.IsG && len(v.Proto.Constants) > 0 {
			c.countChunk(v.Proto.Constants[len(v.Proto.Constants)-1])
		}
	case *Coroutine:
		c.bytes += coroutineSize
		if v.body != nil {
			c.reach(v.body)
		}
		if v.status == Suspended {
			c.countStacks(v.thread)
		}
	}
}

func (c *census) countChunk(v lua.LValue) {
	if chunk, ok := v.(*Chunk); ok {
		if _, seen := c.objects[v]; !seen {
			c.objects[v] = struct{}{}
			c.bytes += int64(chunk.Size)
		}
	}
}

func (c *census) lookIntoTable(t *Table) {
	c.bytes += int64(tableSize + len(t.array)*slotSize + len(t.nodes)*nodeSize)
	c.reach(t.meta)
	weakKeys, weakValues := t.weakness()
	if weakKeys || weakValues {
		c.weak = append(c.weak, t)
	}
	for _, v := range t.array {
		c.reachUnless(weakValues, v)
	}
	for i := range t.nodes {
		n := &t.nodes[i]
		c.reachUnless(weakKeys, n.key)
		c.reachUnless(weakValues, n.value)
	}
}

func (c *census) reachUnless(weak bool, v lua.LValue) {
	if !weak || c.measuring || !isObject(v) {
		c.reach(v)
	}
}

func isObject(v lua.LValue) bool {
	switch v.(type) {
	case *Table, *lua.LFunction, *Coroutine:
		return true
	}
	return false
}

func (t *Table) weakness() (keys, values bool) {
	if t.meta == nil {
		return false, false
	}
	mode, _ := t.meta.Field("__mode").(lua.LString)
	return strings.Contains(string(mode), "k"), strings.Contains(string(mode), "v")
}

func (c *census) unreached(v lua.LValue) bool {
	switch object := v.(type) {
	case *Table:
		return !object.readOnly && object.mark != c.vm.memory.census
	case *lua.LFunction:
		if object.IsG && len(object.Upvalues) == 0 {
			return false // it belongs to a library
		}
	case *Coroutine:
	default:
		return false
	}
	_, seen := c.objects[v]
	return !seen
}

func (c *census) clearWeak(t *Table) {
	for i, v := range t.array {
		if c.unreached(v) {
			t.array[i] = nil
		}
	}
	for i := range t.nodes {
		if n := &t.nodes[i]; c.unreached(n.key) {
			n.key, n.value = opaque{}, nil // the node stays in its chain
		} else if c.unreached(n.value) {
			n.value = nil
		}
	}
}

// release drops weak references, and the VM's own, to what the script cannot reach.
func (c *census) release() {
	vm := c.vm
	for _, t := range c.weak {
		c.clearWeak(t)
	}
	for co := range vm.threads.started {
		if co.status == Suspended && c.unreached(co) {
			vm.abandon(co)
		}
	}
	for fn := range vm.functionIDs {
		if c.unreached(fn) {
			delete(vm.functionIDs, fn)
		}
	}
	vm.threads.trim()
}
