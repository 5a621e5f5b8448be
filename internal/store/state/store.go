// Package state keeps cached scripts and function libraries in a directory, so
// that they outlive the process. It stores text, and must not know Lua or the
// rules of the cache. docs/internals/formats.md describes the files.
package state

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"go.uber.org/zap"
)

var errClosed = errors.New("the state directory is closed")

// Store is an open state directory. Any goroutine may use it.
type Store struct {
	*scriptLog

	librariesMu sync.Mutex // guards the rest, and is held while the file is replaced
	libraryFile file
	libraries   []string
	closed      bool
}

// Open reads a directory that exists and that no other process is using. If it
// cannot read a file, it names that file and has changed nothing.
func Open(dir string, log *zap.Logger) (*Store, error) {
	s := &Store{libraryFile: file{dir, "functions"}}
	var err error
	if s.libraries, err = readLibraries(s.libraryFile); err != nil {
		return nil, err
	}
	if s.scriptLog, err = openScriptLog(file{dir, "scripts"}, log); err != nil {
		return nil, err
	}
	return s, nil
}

func readLibraries(f file) (codes []string, err error) {
	r, err := f.read()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	for {
		switch next, err := r.next(); {
		case errors.Is(err, errCutShort):
			return nil, r.damage("the file is cut short")
		case err != nil:
			return nil, err
		case next.kind == library:
			codes = append(codes, next.text)
		case next.kind == end && r.atEnd():
			return codes, nil
		default:
			return nil, r.damage("a record is out of place")
		}
	}
}

// Libraries returns the code of the saved libraries.
func (s *Store) Libraries() []string {
	s.librariesMu.Lock()
	defer s.librariesMu.Unlock()
	return slices.Clone(s.libraries)
}

// SaveLibraries replaces all saved libraries at once, and returns when that is on disk.
func (s *Store) SaveLibraries(codes []string) error {
	s.librariesMu.Lock()
	defer s.librariesMu.Unlock()
	if s.closed {
		return errClosed
	}
	records := make([]record, 0, len(codes)+1)
	for _, code := range codes {
		records = append(records, record{library, code})
	}
	if _, err := s.libraryFile.replace(append(records, record{kind: end})); err != nil {
		return err
	}
	s.libraries = slices.Clone(codes)
	return nil
}

// Close saves the scripts that are still waiting. Later changes are not saved.
func (s *Store) Close() error {
	s.librariesMu.Lock()
	s.closed = true
	s.librariesMu.Unlock()
	if err := s.close(); err != nil {
		return fmt.Errorf("cannot save the cached scripts: %w", err)
	}
	return nil
}
