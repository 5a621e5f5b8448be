package cmsgpack

import (
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

const (
	// maxNesting is the depth at which a table is packed as nil, which is what ends a cycle.
	maxNesting = 16
	// maxHeaderLength covers a first byte and the widest number after it.
	maxHeaderLength = 9
)

type packer struct {
	vm  *rt.VM
	out []byte
}

func pack(vm *rt.VM, scratch []byte) int {
	vm.ArgCheck(vm.Top() > 0, 0, "MessagePack pack needs input.")
	vm.ArgCheck(vm.HasRoom(vm.Top()), 0, "Too many arguments for MessagePack pack.")
	p := packer{vm, scratch}
	for arg := 1; arg <= vm.Top(); arg++ {
		p.value(vm.Arg(arg), 0)
	}
	return vm.Return(vm.Finish(p.out))
}

func (p *packer) value(v lua.LValue, depth int) {
	p.out = p.vm.Grow(p.out, maxHeaderLength)
	switch v := v.(type) {
	case lua.LString:
		p.string(string(v))
	case lua.LNumber:
		p.number(float64(v))
	case lua.LBool:
		if v {
			p.out = append(p.out, trueTag)
		} else {
			p.out = append(p.out, falseTag)
		}
	case *rt.Table:
		p.table(v, depth)
	default:
		p.out = append(p.out, nilTag)
	}
}

// tagged appends a first byte and the low bytes of n, the highest first.
func (p *packer) tagged(tag byte, n uint64, width int) {
	p.out = append(p.out, tag)
	for shift := 8 * (width - 1); shift >= 0; shift -= 8 {
		p.out = append(p.out, byte(n>>shift))
	}
}

// narrowest appends n in the first format of a family that holds size bits.
// The family starts at a tag and a width, and doubles the width with each tag.
func (p *packer) narrowest(tag byte, width int, n uint64, size int) {
	for size > 8*width {
		tag, width = tag+1, 2*width
	}
	p.tagged(tag, n, width)
}

func (p *packer) number(f float64) {
	switch n := number.Int64(f); {
	case float64(n) == f:
		p.integer(n)
	case float64(float32(f)) == f:
		p.tagged(float32Tag, uint64(math.Float32bits(float32(f))), 4)
	default:
		p.tagged(float64Tag, math.Float64bits(f), 8)
	}
}

func (p *packer) integer(n int64) {
	switch {
	case n >= -32 && n < fixMap:
		p.out = append(p.out, byte(n))
	case n > 0:
		p.narrowest(uint8Tag, 1, uint64(n), bits.Len64(uint64(n)))
	default:
		p.narrowest(int8Tag, 1, uint64(n), bits.Len64(uint64(^n))+1)
	}
}

func (p *packer) string(s string) {
	if len(s) < 32 {
		p.out = append(p.out, fixString|byte(len(s)))
	} else {
		p.narrowest(string8Tag, 1, uint64(len(s)), bits.Len(uint(len(s))))
	}
	p.out = p.vm.Append(p.out, s)
}

func (p *packer) tableHeader(fixTag, wideTag byte, length int) {
	if length < 16 {
		p.out = append(p.out, fixTag|byte(length))
	} else {
		p.narrowest(wideTag, 2, uint64(length), bits.Len(uint(length)))
	}
}

func (p *packer) table(t *rt.Table, depth int) {
	if depth == maxNesting {
		p.out = append(p.out, nilTag)
		return
	}
	p.vm.Poll()
	length, isArray := measure(t)
	if isArray {
		p.tableHeader(fixArray, array16Tag, length)
		for i := 1; i <= length; i++ {
			p.value(t.Item(i), depth+1)
		}
		return
	}
	p.tableHeader(fixMap, map16Tag, length)
	for key, value := range t.All {
		p.value(key, depth+1)
		p.value(value, depth+1)
	}
}

// measure counts the entries of t, and reports whether their keys are just 1 to that count.
func measure(t *rt.Table) (entries int, isArray bool) {
	onlyIndexes, highest := true, 0.0
	for key := range t.All {
		entries++
		index, _ := key.(lua.LNumber)
		if f := float64(index); f >= 1 && f == math.Floor(f) {
			highest = max(highest, f)
		} else {
			onlyIndexes = false
		}
	}
	return entries, onlyIndexes && highest == float64(entries)
}
