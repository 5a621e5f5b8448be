package state

import (
	"cmp"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"maps"
	"slices"
)

// Script is a saved script.
type Script struct {
	SHA, Body string
	// Loaded means that it came by SCRIPT LOAD.
	Loaded bool

	arrival uint64
}

func (s *Script) record() record {
	if s.Loaded {
		return record{loadedScript, s.Body}
	}
	return record{cachedScript, s.Body}
}

// scriptSet is what the file ought to hold, and how that differs from what it
// does hold. Changes to one script cancel out, so however far the disk falls
// behind, the set is no larger than the cache and the file's index together.
type scriptSet struct {
	scripts  map[string]*Script // which never change, so a writer can read them unlocked
	size     int64              // of their records
	arrivals uint64
	// changed says, for each SHA that the file has wrong, whether the file has it at all.
	changed map[string]bool
}

func newScriptSet() scriptSet {
	return scriptSet{scripts: map[string]*Script{}, changed: map[string]bool{}}
}

func (s *scriptSet) add(sha, body string, loaded bool) {
	old := s.scripts[sha]
	if old != nil && (old.Loaded || !loaded) {
		return
	}
	if old == nil {
		s.size += recordSize(body)
	}
	if _, noted := s.changed[sha]; !noted {
		s.changed[sha] = old != nil
	}
	s.arrivals++
	s.scripts[sha] = &Script{SHA: sha, Body: body, Loaded: loaded, arrival: s.arrivals}
}

func (s *scriptSet) remove(sha string) {
	old := s.scripts[sha]
	if old == nil {
		return
	}
	delete(s.scripts, sha)
	s.size -= recordSize(old.Body)
	if inFile, noted := s.changed[sha]; noted && !inFile {
		delete(s.changed, sha)
	} else {
		s.changed[sha] = true
	}
}

func (s *scriptSet) all() []*Script {
	return slices.AppendSeq(make([]*Script, 0, len(s.scripts)), maps.Values(s.scripts))
}

// takeChanges returns what brings the file up to date, and takes it as written.
func (s *scriptSet) takeChanges() (removals []record, added []*Script) {
	for sha := range s.changed {
		if script := s.scripts[sha]; script != nil {
			added = append(added, script)
		} else {
			removals = append(removals, record{removedScript, sha})
		}
	}
	s.changed = map[string]bool{}
	return removals, added
}

func oldestFirst(scripts []*Script) []*Script {
	slices.SortFunc(scripts, func(a, b *Script) int { return cmp.Compare(a.arrival, b.arrival) })
	return scripts
}

// replay applies a file's records, up to a torn last write if there is one.
func (s *scriptSet) replay(r *reader) error {
	for {
		switch next, err := r.next(); {
		case errors.Is(err, errCutShort):
			s.changed = map[string]bool{}
			return nil
		case err != nil:
			return err
		case next.kind == cachedScript, next.kind == loadedScript:
			digest := sha1.Sum([]byte(next.text))
			sha := hex.EncodeToString(digest[:])
			s.remove(sha)
			s.add(sha, next.text, next.kind == loadedScript)
		case next.kind == removedScript:
			s.remove(next.text)
		default:
			return r.damage("a record is out of place")
		}
	}
}
