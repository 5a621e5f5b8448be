//go:build !linux

package front

import (
	"errors"
	"syscall"
)

// inputHasEnded sees the end only if no unread bytes are in front of it.
func inputHasEnded(fd int) bool {
	var first [1]byte
	n, _, err := syscall.Recvfrom(fd, first[:], syscall.MSG_PEEK)
	return err == nil && n == 0 || errors.Is(err, syscall.ECONNRESET)
}
