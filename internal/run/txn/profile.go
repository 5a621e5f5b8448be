package txn

import (
	"bytes"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/luagate/luagate/internal/run/view"
)

// Profile is what the runs of one script have shown of its habits. It holds no
// user's data. Any goroutine may use it.
type Profile struct {
	source string
	// plan has the reads of its declared keys that it has needed of late.
	plan     atomic.Pointer[[]*wish]
	usesTime atomic.Bool
	// slowFor is for how many more quick runs it counts as slow.
	slowFor atomic.Int32
	// aloneFor is for how many more runs it stays out of convoys.
	aloneFor atomic.Int32

	mu    sync.Mutex // guards sites, and changes to plan
	sites map[place]*site
}

// NewProfile returns the profile of a script with this text.
func NewProfile(source string) *Profile { return &Profile{source: source, sites: map[place]*site{}} }

func (p *Profile) isSlow() bool { return p != nil && p.slowFor.Load() > 0 }

func (p *Profile) noteSpeed(slow bool) {
	const memory = 8
	if p != nil && slow {
		p.slowFor.Store(memory)
	} else if p.isSlow() {
		p.slowFor.Add(-1)
	}
}

// shunConvoys lasts for so many runs that a convoy's repeated ones weigh little beside them.
func (p *Profile) shunConvoys() {
	if p != nil {
		p.aloneFor.Store(16 * maxMembers)
	}
}

// ridesConvoys is asked once for each run.
func (p *Profile) ridesConvoys() bool {
	return p != nil && (p.aloneFor.Load() <= 0 || p.aloneFor.Add(-1) < 0)
}

func (p *Profile) noteTime() {
	if p != nil && !p.usesTime.Load() {
		p.usesTime.Store(true)
	}
}

// wish is a read of one of KEYS, in a form that fits every run.
type wish struct {
	key int
	// suffix is a text from the script's source that it appends to that key.
	suffix []byte
	name   string
	rest   []word
	idle   atomic.Int32 // the runs since one has needed it
}

// word is an argument: one of ARGV or, if that index is negative, a text from the script's source.
type word struct {
	arg  int
	text []byte
}

const (
	maxWishes = 48
	// maxIdle lets a plan cover the paths that a script takes in turn.
	maxIdle = 8
	// maxScanned bounds the KEYS and ARGV among which an argument is looked for.
	maxScanned = 32
	// maxAhead bounds the jobs whose reads are sent before their turn.
	maxAhead = 16
)

// brought is a fact that was wanted because of a wish.
type brought struct {
	profile *Profile
	wish    *wish
	fact    *view.Fact
}

// sendAlong wants what the script's last runs needed. It goes with the first trip, if there is one.
func (t *Txn) sendAlong(s *Script) {
	p := s.Profile
	if p == nil {
		return
	}
	t.reads.wantsTime = t.reads.timeAsked.IsZero() && (t.reads.wantsTime || p.usesTime.Load())
	for _, w := range p.wishes() {
		if f := t.grant(w, s.Keys, s.Args, t.job.Roams); f != nil {
			t.reads.brought = append(t.reads.brought, brought{p, w, f})
		}
	}
}

// sendAhead is sendAlong for the jobs that are next in a client's pipeline, whose
// slots it takes. It returns how many it has dealt with. Only a group may do
// this, as a job that turns out slow there lets go of all slots.
func (t *Txn) sendAhead(jobs []*Job) (n int) {
	for _, job := range jobs {
		if job.Profile == nil || len(job.Profile.wishes()) == 0 || !t.admits(job) {
			break
		}
		for _, w := range job.Profile.wishes() {
			t.grant(w, job.Keys, job.Args, job.Roams)
		}
		n++
	}
	return n
}

// grant wants the fact of a wish, and returns it. It returns nil if the wish does not fit the run, or its slot is taken.
func (t *Txn) grant(w *wish, keys, args [][]byte, roams bool) *view.Fact {
	var room [8][]byte
	rest, ok := w.restFor(args, room[:0])
	if !ok || w.key >= len(keys) {
		return nil
	}
	name := keys[w.key]
	if len(w.suffix) > 0 {
		if name = slices.Concat(name, w.suffix); !t.holdsIfFree(name, roams) {
			return nil
		}
	}
	f := t.keys.get(t.db, name).Fact(w.name, rest...)
	f.Marks |= considered
	(*source)(t).Want(f)
	return f
}

func (p *Profile) wishes() []*wish {
	if plan := p.plan.Load(); plan != nil {
		return *plan
	}
	return nil
}

func (w *wish) restFor(args, rest [][]byte) ([][]byte, bool) {
	for _, word := range w.rest {
		switch {
		case word.arg < 0:
			rest = append(rest, word.text)
		case word.arg < len(args):
			rest = append(rest, args[word.arg])
		default:
			return nil, false
		}
	}
	return rest, true
}

// use takes note that the call in hand needs a fact.
func (t *Txn) use(f *view.Fact) {
	f.Uses = max(f.Uses, f.Uses+1)
	if f.Marks&considered != 0 || t.reads.asker == nil {
		return
	}
	f.Marks |= considered
	if s := t.reads.asker.script; s != nil && s.Profile != nil && t.keys.of(f.Key).db == t.db {
		if w := wishFor(s, f); w != nil {
			s.Profile.add(w)
		}
	}
}

// wishFor returns nil for a read that the next run is unlikely to share.
func wishFor(s *Script, f *view.Fact) *wish {
	const longestText, mostWords = 64, 8
	isInSource := func(text []byte) bool {
		return len(text) <= longestText && strings.Contains(s.Profile.source, string(text))
	}
	key, suffix := stemOf(f.Key.Name, s.Keys[:min(len(s.Keys), maxScanned)])
	if key < 0 || !isInSource(suffix) || len(f.Rest) > mostWords {
		return nil
	}
	rest := make([]word, 0, mostWords)
	for i, text := range f.Rest {
		next := word{-1, text}
		if i < len(f.Rest)-f.Fixed {
			next.arg = slices.IndexFunc(s.Args[:min(len(s.Args), maxScanned)], func(arg []byte) bool { return bytes.Equal(arg, text) })
			if next.arg < 0 && !isInSource(text) {
				return nil
			}
		}
		rest = append(rest, next)
	}
	w := &wish{key: key, suffix: bytes.Clone(suffix), name: f.Name}
	for _, word := range rest {
		if word.text = bytes.Clone(word.text); word.arg >= 0 {
			word.text = nil
		}
		w.rest = append(w.rest, word)
	}
	return w
}

// stemOf returns the index of the longest key that a name begins with, or -1, and the rest of the name.
func stemOf(name []byte, keys [][]byte) (index int, suffix []byte) {
	index = -1
	for i, key := range keys {
		if rest, ok := bytes.CutPrefix(name, key); ok && (index < 0 || len(rest) < len(suffix)) {
			index, suffix = i, rest
		}
	}
	return index, suffix
}

func (p *Profile) add(w *wish) {
	p.mu.Lock()
	defer p.mu.Unlock()
	plan := p.wishes()
	if len(plan) < maxWishes && !slices.ContainsFunc(plan, w.equals) {
		p.plan.Store(new(append(slices.Clip(plan), w)))
	}
}

func (w *wish) equals(other *wish) bool {
	return w.key == other.key && bytes.Equal(w.suffix, other.suffix) && w.name == other.name &&
		slices.EqualFunc(w.rest, other.rest, func(a, b word) bool { return a.arg == b.arg && bytes.Equal(a.text, b.text) })
}

// review drops the wishes that have gone unneeded for too long.
func (r *reads) review() {
	for _, b := range r.brought {
		switch p, w := b.profile, b.wish; {
		case b.fact.Uses > 0:
			if w.idle.Load() != 0 {
				w.idle.Store(0)
			}
		case w.idle.Add(1) == maxIdle:
			p.mu.Lock()
			p.plan.Store(new(slices.DeleteFunc(slices.Clone(p.wishes()), func(other *wish) bool { return other == w })))
			p.mu.Unlock()
		}
	}
}
