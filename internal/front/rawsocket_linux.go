package front

import "golang.org/x/sys/unix"

// inputHasEnded sees the end even behind bytes that are still unread.
func inputHasEnded(fd int) bool {
	events := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
	n, err := unix.Poll(events, 0)
	return err == nil && n > 0
}
