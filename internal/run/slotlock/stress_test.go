package slotlock_test

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/testenv"
)

// bank keeps one balance for each slot, with nothing but the table to guard
// them. A fault shows as a wrong sum, as a data race, or as a hang.
type bank struct {
	table    slotlock.Table
	balances [6]int
}

// await returns false for a request that was refused.
func await(h *slotlock.Hold, granted bool) bool { return granted || <-h.Ready() == nil }

func (b *bank) move(from, to uint16) {
	b.balances[from]--
	runtime.Gosched()
	b.balances[to]++
}

func (b *bank) transfer(from, to uint16) {
	h := &slotlock.Hold{Mode: slotlock.Exclusive, Slots: []uint16{from, to}, Lane: slotlock.Lane(from % 3)}
	if await(h, b.table.Request(h)) {
		b.move(from, to)
		b.table.Sent(h)
		runtime.Gosched()
		b.table.Release(h)
	}
}

func (b *bank) slowTransfer(from, to uint16) {
	h := &slotlock.Hold{Mode: slotlock.Exclusive, Slots: []uint16{from, to}, Patient: true}
	await(h, b.table.Request(h))
	b.table.MarkBusy(h)
	b.move(from, to)
	b.table.Release(h)
}

func (b *bank) cancelledTransfer(from, to uint16) {
	h := &slotlock.Hold{Mode: slotlock.Exclusive, Slots: []uint16{from, to}}
	granted := b.table.Request(h)
	runtime.Gosched()
	b.table.Cancel(h, errCancelled)
	if await(h, granted) {
		b.move(from, to)
		b.table.Release(h)
	}
}

func (b *bank) promotedTransfer(from, to uint16) {
	first := &slotlock.Hold{Mode: slotlock.Exclusive, Slots: []uint16{from}}
	if !await(first, b.table.Request(first)) {
		return
	}
	next := &slotlock.Hold{Mode: slotlock.Exclusive, Slots: []uint16{from, to}, Patient: true}
	granted := b.table.Promote(next)
	b.table.Release(first)
	await(next, granted)
	b.move(from, to)
	b.table.Release(next)
}

func (b *bank) roamingTransfer(from, to uint16) {
	token, h := new(slotlock.Hold), &slotlock.Hold{Mode: slotlock.Exclusive, Slots: []uint16{from}}
	defer b.table.Release(token)
	defer b.table.Release(h)
	if !await(token, b.table.RequestToken(token)) || !await(h, b.table.Request(h)) {
		return
	}
	b.balances[from]--
	if !b.table.Covers(h, to) {
		more := &slotlock.Hold{Slots: []uint16{to}, All: to == 0}
		await(more, b.table.Extend(h, more))
	}
	b.balances[to]++
}

func (b *bank) audit(t *testing.T, all bool) {
	h := &slotlock.Hold{Slots: []uint16{5, 4, 3, 2, 1, 0}, All: all, Patient: true}
	await(h, b.table.Request(h))
	defer b.table.Release(h)
	sum := 0
	for _, balance := range b.balances {
		sum += balance
	}
	if sum != 0 {
		t.Errorf("a shared holder saw half a transfer: %v", b.balances)
	}
}

func TestConcurrentHoldersExcludeEachOtherAndAllFinish(t *testing.T) {
	const workers, rounds = 12, 2000
	b := new(bank)
	actions := []func(from, to uint16){
		b.transfer, b.transfer, b.slowTransfer, b.cancelledTransfer, b.promotedTransfer, b.roamingTransfer,
		func(from, _ uint16) { b.audit(t, from%2 == 0) },
	}
	var group sync.WaitGroup
	var finished atomic.Int64
	for worker := range uint64(workers) {
		group.Go(func() {
			defer finished.Add(1)
			random := rand.New(rand.NewPCG(worker, 0))
			for range rounds {
				actions[random.IntN(len(actions))](uint16(random.IntN(len(b.balances))), uint16(random.IntN(len(b.balances))))
			}
		})
	}
	testenv.Eventually(t, "every worker to finish", func() bool { return finished.Load() == workers })
	group.Wait()
	b.audit(t, true)
	if held, waiting := b.table.Load(); held != 0 || waiting != 0 {
		t.Errorf("%d holds and %d waiters are left", held, waiting)
	}
}
