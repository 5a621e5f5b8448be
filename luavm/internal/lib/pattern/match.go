package pattern

import "strings"

// pollInterval is roughly how many bytes and items a Matcher looks at between polls.
const pollInterval = 1 << 14

// noMatch stands for a position when an item does not match.
const noMatch = -1

// Matcher searches with one pattern at a time and holds the last match. Its
// zero value is ready for use, by one goroutine.
type Matcher struct {
	// Poll, if set, is called now and then during a long search. It may panic to end it.
	Poll func()

	pattern  *Pattern
	subject  string
	whole    span
	captures [MaxCaptures]span
	// choices is the backtracking stack. Patterns have no alternation and no
	// repeated groups, so it has at most one entry for each item, and captures
	// need no undoing: a later attempt passes through them again.
	choices []choice
	work    int // since the last poll
}

type span struct{ start, end int }

// choice is a repetition that could still end somewhere else.
type choice struct {
	item  int
	end   int // where it ends in the present attempt
	start int // where it began, which is as far as a greedy one can give back
}

// Capture is a part of the subject, or for () a position in it.
type Capture struct {
	Text     string
	Position int // counted from 1, and 0 for a capture of text
}

// Find looks for the first match of p in subject that begins at or after the
// offset from. The error is that of a malformed pattern.
func (m *Matcher) Find(p *Pattern, subject string, from int) (bool, error) {
	m.pattern, m.subject = p, subject
	for start := from; start <= len(subject); start++ {
		if !p.anchored {
			start = m.nextCandidate(start)
		}
		end, err := m.matchAt(start)
		if end != noMatch {
			m.whole = span{start, end}
			return true, nil
		}
		if err != nil || p.anchored {
			return false, err
		}
	}
	return false, nil
}

// Release forgets the last match, so that a Matcher that is kept keeps nothing large alive.
func (m *Matcher) Release() {
	const maxKeptChoices = 64
	m.pattern, m.subject = nil, ""
	if cap(m.choices) > maxKeptChoices {
		m.choices = nil
	}
}

// Bounds returns the offsets of the last match's first byte and of the byte after its last.
func (m *Matcher) Bounds() (start, end int) { return m.whole.start, m.whole.end }

// Captures returns how many captures the last match has.
func (m *Matcher) Captures() int { return len(m.pattern.captures) }

// Capture returns a capture of the last match, counted from 0. A pattern
// without captures has the whole match as its first.
func (m *Matcher) Capture(i int) (Capture, error) {
	switch kinds := m.pattern.captures; {
	case i == 0 && len(kinds) == 0:
		return Capture{Text: m.text(m.whole)}, nil
	case i >= len(kinds):
		return Capture{}, errCaptureIndex
	case kinds[i] == unfinishedCapture:
		return Capture{}, errUnfinishedCapture
	case kinds[i] == positionCapture:
		return Capture{Position: m.captures[i].start + 1}, nil
	}
	return Capture{Text: m.text(m.captures[i])}, nil
}

func (m *Matcher) text(s span) string { return m.subject[s.start:s.end] }

// nextCandidate skips the bytes with which no match can begin.
func (m *Matcher) nextCandidate(start int) int {
	items := m.pattern.items
	for len(items) > 0 && items[0].op == opOpen {
		items = items[1:]
	}
	if len(items) == 0 || items[0].op != opOne {
		return start
	}
	first, subject, at := items[0].set, m.subject, start
	for at < len(subject) && !first.has(subject[at]) {
		at++
	}
	m.work += at - start
	return at
}

// matchAt returns the end of the match that begins at the offset at, or noMatch.
func (m *Matcher) matchAt(at int) (int, error) {
	items := m.pattern.items
	m.choices = m.choices[:0]
	for i := 0; i < len(items); i++ {
		if m.work++; m.work >= pollInterval {
			m.poll()
		}
		if items[i].op == opMalformed {
			return noMatch, m.pattern.flaw
		}
		if at = m.step(i, at); at == noMatch {
			if i, at = m.backtrack(); at == noMatch {
				break
			}
		}
	}
	return at, nil
}

func (m *Matcher) poll() {
	m.work = 0
	if m.Poll != nil {
		m.Poll()
	}
}

// step matches item i in its preferred way, and returns where that ends or noMatch.
func (m *Matcher) step(i, at int) int {
	it := &m.pattern.items[i]
	switch it.op {
	case opOne:
		if m.inSet(it.set, at) {
			return at + 1
		}
		return noMatch
	case opOptional:
		if m.inSet(it.set, at) {
			return m.choose(i, at, at+1)
		}
	case opLongest:
		if n := it.set.span(m.subject[at:]); n > 0 {
			m.work += n
			return m.choose(i, at, at+n)
		}
	case opShortest:
		return m.choose(i, at, at)
	case opOpen:
		m.captures[it.capture].start = at
	case opClose:
		m.captures[it.capture].end = at
	case opReference:
		return m.matchReference(it.capture, at)
	case opBalanced:
		return m.matchBalanced(it.left, it.right, at)
	case opFrontier:
		if it.set.has(m.byteAt(at-1)) || !it.set.has(m.byteAt(at)) {
			return noMatch
		}
	case opEnd:
		if at != len(m.subject) {
			return noMatch
		}
	}
	return at
}

func (m *Matcher) choose(item, start, end int) int {
	m.choices = append(m.choices, choice{item: item, start: start, end: end})
	return end
}

// backtrack changes the latest repetition that can still change. It returns
// that item and its new end, or noMatch for the end if there is none.
func (m *Matcher) backtrack() (item, end int) {
	for ; len(m.choices) > 0; m.choices = m.choices[:len(m.choices)-1] {
		c := &m.choices[len(m.choices)-1]
		if it := &m.pattern.items[c.item]; it.op == opShortest {
			if m.inSet(it.set, c.end) {
				c.end++
				return c.item, c.end
			}
		} else if c.end > c.start {
			c.end--
			return c.item, c.end
		}
	}
	return 0, noMatch
}

func (m *Matcher) inSet(set *byteSet, at int) bool {
	return at < len(m.subject) && set.has(m.subject[at])
}

// byteAt returns NUL beyond either end of the subject.
func (m *Matcher) byteAt(at int) byte {
	if at < 0 || at >= len(m.subject) {
		return 0
	}
	return m.subject[at]
}

func (m *Matcher) matchReference(capture uint8, at int) int {
	if m.pattern.captures[capture] == positionCapture {
		return noMatch
	}
	text := m.text(m.captures[capture])
	m.work += len(text)
	if !strings.HasPrefix(m.subject[at:], text) {
		return noMatch
	}
	return at + len(text)
}

func (m *Matcher) matchBalanced(left, right byte, at int) int {
	if m.byteAt(at) != left {
		return noMatch
	}
	depth := 1
	for i := at + 1; i < len(m.subject); i++ {
		m.work++
		switch m.subject[i] {
		case right:
			if depth--; depth == 0 {
				return i + 1
			}
		case left:
			depth++
		}
	}
	return noMatch
}
