package quickio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// recvfrom and sendto skip the checks that read and write make for files.

func read(fd uintptr, data []byte) (int, error) { return transferRaw(unix.SYS_RECVFROM, fd, data, 0) }

func write(fd uintptr, data []byte) (int, error) {
	return transferRaw(unix.SYS_SENDTO, fd, data, unix.MSG_NOSIGNAL)
}

func transferRaw(call, fd uintptr, data []byte, flags uintptr) (int, error) {
	n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), flags, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// inputHasEnded sees the end even behind bytes that are still unread.
func inputHasEnded(fd int) bool {
	events := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
	n, err := unix.Poll(events, 0)
	return err == nil && n > 0
}
