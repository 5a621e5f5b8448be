package lanes

import (
	"errors"
	"slices"
	"time"
)

// MaxLoans bounds the connections that runs borrow for themselves.
const MaxLoans = 128

// ErrNoLoan means that all such connections have stayed in use.
var ErrNoLoan = errors.New("no connection to the upstream has become free")

// loan is a connection that one run has at a time, as WATCH is its state.
type loan struct {
	*Lane
	key LaneKey
	out bool
}

// Borrow returns a connection for the caller alone, who must GiveBack. It waits
// for one for as long as patience, or for ever if that is zero. The credentials are as for Lane.
func (p *Pool) Borrow(key LaneKey, patience time.Duration) (*Lane, error) {
	if err := p.awaitLoan(patience); err != nil {
		return nil, err
	}
	if lane := p.takeIdleLoan(key); lane != nil {
		return lane, nil
	}
	lane, err := p.dial(key)
	if err != nil {
		<-p.loansOut
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.loans = append(p.loans, &loan{lane, key, true}); p.ctx.Err() != nil {
		lane.Close() // Close came too early to see it
	}
	return lane, nil
}

func (p *Pool) awaitLoan(patience time.Duration) error {
	select {
	case p.loansOut <- struct{}{}:
		return nil
	default:
	}
	var expired <-chan time.Time
	if patience > 0 {
		expired = time.After(patience)
	}
	select {
	case p.loansOut <- struct{}{}:
		return nil
	case <-expired:
		return ErrNoLoan
	case <-p.ctx.Done():
		return ErrNoLane
	}
}

// takeIdleLoan takes the first that fits, so that the last ones fall idle. If there is none, it makes room for one.
func (p *Pool) takeIdleLoan(key LaneKey) *Lane {
	p.mu.Lock()
	defer p.mu.Unlock()
	idle, last := 0, -1
	for i, l := range p.loans {
		switch {
		case l.out:
		case l.key == key && !l.IsClosed():
			l.out, l.idle = true, 0
			return l.Lane
		default:
			idle, last = idle+1, i
		}
	}
	if idle+len(p.loansOut) > MaxLoans {
		p.loans[last].Close()
		p.loans = slices.Delete(p.loans, last, last+1)
	}
	return nil
}

// GiveBack ends a loan. The connection must be in the state that it came in, or on its way there.
func (p *Pool) GiveBack(lane *Lane) {
	p.mu.Lock()
	p.loans[slices.IndexFunc(p.loans, func(l *loan) bool { return l.Lane == lane })].out = false
	p.mu.Unlock()
	<-p.loansOut
}

func (p *Pool) sweepLoans() {
	p.loans = slices.DeleteFunc(p.loans, func(l *loan) bool {
		if !l.out {
			l.idle++
		}
		if !l.out && (l.IsClosed() || l.idle >= laneLifetime && l.retire()) {
			return true
		}
		if p.MayCloseIdle() {
			l.KeepAlive()
		}
		return false
	})
}
