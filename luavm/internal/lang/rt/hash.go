package rt

import (
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"
)

// This file is the hash part of a Table: a chained scatter table with Brent's
// variation. Every choice in it, down to the direction of a loop, decides the
// order in which scripts see keys.

const (
	noNode       int32 = -1
	maxArrayBits       = 26
	maxArraySize       = 1 << maxArrayBits
)

// node keeps its key when its value is removed, so that a walk can go on from it.
type node struct {
	key, value lua.LValue // Go nils when unused
	hash       uint32
	next       int32
}

// hashString is Redis's string hash, which has no seed and skips no bytes.
func hashString(s string) uint32 {
	h := uint32(len(s))
	for i := len(s) - 1; i >= 0; i-- {
		h ^= h<<5 + h>>2 + uint32(s[i])
	}
	return h
}

func hashNumber(f float64) uint32 {
	if f == 0 {
		return 0 // for either sign
	}
	b := math.Float64bits(f)
	return uint32(b) + uint32(b>>32)
}

func (vm *VM) hash(key lua.LValue) uint32 {
	switch key := key.(type) {
	case lua.LString:
		return hashString(string(key))
	case lua.LNumber:
		return hashNumber(float64(key))
	case lua.LBool:
		if key {
			return 1
		}
		return 0
	}
	return vm.identity(key)
}

// home returns the node at which the chain for a key starts.
func (t *Table) home(key lua.LValue, hash uint32) int32 {
	switch key.(type) {
	case lua.LString, lua.LBool:
		return t.maskedHome(hash)
	}
	return t.oddHome(hash)
}

func (t *Table) maskedHome(hash uint32) int32 { return int32(hash & uint32(len(t.nodes)-1)) }

func (t *Table) oddHome(hash uint32) int32 { return int32(hash % (uint32(len(t.nodes)-1) | 1)) }

func (vm *VM) find(t *Table, key lua.LValue) int32 {
	if len(t.nodes) == 0 {
		return noNode
	}
	switch key := key.(type) {
	case lua.LString:
		return t.findString(string(key))
	case lua.LNumber:
		return t.findNumber(float64(key))
	}
	at := t.home(key, vm.hash(key))
	for at != noNode && t.nodes[at].key != key {
		at = t.nodes[at].next
	}
	return at
}

func (t *Table) findString(s string) int32 {
	if len(t.nodes) == 0 {
		return noNode
	}
	hash := hashString(s)
	at := t.maskedHome(hash)
	for at != noNode {
		n := &t.nodes[at]
		if key, ok := n.key.(lua.LString); ok && n.hash == hash && string(key) == s {
			break
		}
		at = n.next
	}
	return at
}

func (t *Table) findNumber(f float64) int32 {
	if len(t.nodes) == 0 {
		return noNode
	}
	at := t.oddHome(hashNumber(f))
	for at != noNode {
		n := &t.nodes[at]
		if key, ok := n.key.(lua.LNumber); ok && float64(key) == f {
			break
		}
		at = n.next
	}
	return at
}

// insert makes a place for a key that t does not have.
func (vm *VM) insert(t *Table, key lua.LValue, hash uint32) *lua.LValue {
	for {
		if i, ok := arrayIndex(key); ok && i <= len(t.array) {
			return &t.array[i-1]
		}
		if n := t.claimNode(key, hash); n != nil {
			n.key, n.hash = key, hash
			return &n.value
		}
		vm.rebalance(t, key)
	}
}

// claimNode returns an empty node in the key's chain, or nil if t is full.
func (t *Table) claimNode(key lua.LValue, hash uint32) *node {
	if len(t.nodes) == 0 {
		return nil
	}
	home := t.home(key, hash)
	occupant := &t.nodes[home]
	if occupant.value == nil {
		return occupant
	}
	free := t.takeFreeNode()
	if free == noNode {
		return nil
	}
	before := t.home(occupant.key, occupant.hash)
	if before == home {
		t.nodes[free].next, occupant.next = occupant.next, free
		return &t.nodes[free]
	}
	// The occupant belongs to another chain, and has to make way.
	for t.nodes[before].next != home {
		before = t.nodes[before].next
	}
	t.nodes[before].next = free
	t.nodes[free], *occupant = *occupant, node{next: noNode}
	return occupant
}

func (t *Table) takeFreeNode() int32 {
	for t.freeBelow > 0 {
		t.freeBelow--
		if t.nodes[t.freeBelow].key == nil {
			return t.freeBelow
		}
	}
	return noNode
}

// rebalance resizes a full table for its entries and one more key. The array
// part becomes the largest power of two that would be more than half full.
func (vm *VM) rebalance(t *Table, extra lua.LValue) {
	var byBits [maxArrayBits + 1]int // integer keys in (2^(b-1), 2^b]
	entries := 0
	count := func(key lua.LValue) {
		entries++
		if i, ok := arrayIndex(key); ok {
			byBits[bits.Len(uint(i-1))]++
		}
	}
	for i, value := range t.array {
		if value != nil {
			entries++
			byBits[bits.Len(uint(i))]++
		}
	}
	for i := range t.nodes {
		if t.nodes[i].value != nil {
			count(t.nodes[i].key)
		}
	}
	count(extra)

	size, inArray, upTo := 0, 0, 0
	for b := 0; b <= maxArrayBits && 1<<b/2 < entries; b++ {
		if upTo += byBits[b]; upTo > 1<<b/2 {
			size, inArray = 1<<b, upTo
		}
	}
	vm.resize(t, size, entries-inArray)
}

func (vm *VM) resize(t *Table, items, fields int) {
	vm.Poll()
	oldArray, oldNodes := t.array, t.nodes
	vm.Charge(powerOfTwo(fields) * nodeSize) // now, as a census must find t whole
	if items != len(oldArray) {
		vm.Charge(items * slotSize)
		t.array = vm.spareArrays.take(items)
		copy(t.array, oldArray)
	}
	vm.newNodes(t, fields)
	for i := items; i < len(oldArray); i++ {
		if oldArray[i] != nil {
			*vm.insert(t, Int(i+1), hashNumber(float64(i+1))) = oldArray[i]
		}
	}
	for i := len(oldNodes) - 1; i >= 0; i-- {
		if n := &oldNodes[i]; n.value != nil {
			*vm.insert(t, n.key, n.hash) = n.value
		}
	}
	if items != len(oldArray) {
		vm.spareArrays.give(oldArray)
	}
	vm.spareNodes.give(oldNodes)
}

func (vm *VM) newNodes(t *Table, fields int) {
	size := powerOfTwo(fields)
	if size == 0 {
		t.nodes, t.freeBelow = nil, 0
		return
	}
	t.nodes, t.freeBelow = vm.spareNodes.take(size), int32(size)
	for i := range t.nodes {
		t.nodes[i].next = noNode
	}
}

// powerOfTwo rounds n up to a power of two, and leaves zero alone.
func powerOfTwo(n int) int {
	if n == 0 {
		return 0
	}
	return 1 << bits.Len(uint(n-1))
}
