//go:build !linux

package quickio

import (
	"errors"
	"syscall"
)

// Only Linux has a stable interface below its C library.

func read(fd uintptr, data []byte) (int, error)  { return syscall.Read(int(fd), data) }
func write(fd uintptr, data []byte) (int, error) { return syscall.Write(int(fd), data) }

// inputHasEnded sees the end only if no unread bytes are in front of it.
func inputHasEnded(fd int) bool {
	var first [1]byte
	n, _, err := syscall.Recvfrom(fd, first[:], syscall.MSG_PEEK)
	return err == nil && n == 0 || errors.Is(err, syscall.ECONNRESET)
}
