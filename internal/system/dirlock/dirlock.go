// Package dirlock keeps two processes from using one directory.
package dirlock

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// patience covers a predecessor that is just ending.
const patience = 3 * time.Second

// Acquire creates dir if need be, and locks it until every copy of the returned
// file is closed. The kernel does that for a process that is killed.
func Acquire(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(filepath.Join(dir, "lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		switch {
		case err == nil:
			return file, nil
		case !errors.Is(err, syscall.EWOULDBLOCK):
			file.Close()
			return nil, fmt.Errorf("cannot lock %s: %w", dir, err)
		case time.Now().After(deadline):
			file.Close()
			return nil, fmt.Errorf("%s is in use by another process", dir)
		}
	}
}
