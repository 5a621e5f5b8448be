package journal

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"go.uber.org/zap"
)

// lockedFile is a file that has no other writer.
type lockedFile struct{ *os.File }

// Close unlocks first. A child process shares the lock between its fork and its
// exec, and would otherwise keep it for that long.
func (f lockedFile) Close() error {
	_ = syscall.Flock(int(f.Fd()), syscall.LOCK_UN) // closing unlocks too
	return f.File.Close()
}

// openFile locks the file and returns it with its size, less any torn tail.
func openFile(path string, log *zap.Logger) (lockedFile, int64, error) {
	handle, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return lockedFile{}, 0, withoutPath(err)
	}
	locked := lockedFile{handle}
	size, err := prepare(handle, log)
	if err != nil {
		locked.Close()
		return lockedFile{}, 0, withoutPath(err)
	}
	return locked, size, nil
}

func prepare(handle *os.File, log *zap.Logger) (size int64, err error) {
	// The lock dies with the process, so a crash leaves nothing to clean up.
	switch err := syscall.Flock(int(handle.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
	case errors.Is(err, syscall.EWOULDBLOCK):
		return 0, errors.New("another process is writing to it")
	case err != nil:
		return 0, fmt.Errorf("cannot lock it: %w", err)
	}
	info, err := handle.Stat()
	if err != nil {
		return 0, err
	}
	if !info.Mode().IsRegular() {
		return 0, errors.New("it is not a regular file")
	}
	if size, err = scan(handle); err != nil {
		return 0, err
	}
	if size < info.Size() {
		if err := handle.Truncate(size); err != nil {
			return 0, fmt.Errorf("cannot cut off its torn tail: %w", err)
		}
		log.Warn("cut a torn tail off the journal", zap.Int64("offset", size), zap.Int64("bytes", info.Size()-size))
	}
	if err := handle.Sync(); err != nil {
		return 0, err
	}
	return size, syncDirectory(filepath.Dir(handle.Name()))
}

// syncDirectory makes a new file's name as durable as its contents.
func syncDirectory(path string) error {
	directory, err := os.Open(path)
	if err == nil {
		defer directory.Close()
		err = directory.Sync()
	}
	// Some file systems cannot sync a directory.
	if err == nil || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return fmt.Errorf("cannot sync its directory: %w", err)
}

// withoutPath is for messages that name the file already, or that go to clients.
func withoutPath(err error) error {
	if pathError, ok := err.(*os.PathError); ok { //nolint:errorlint // a wrapped one has context worth keeping
		return pathError.Err
	}
	return err
}
