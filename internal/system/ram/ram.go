// Package ram tells how much memory the process may use.
package ram

import (
	"math"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"golang.org/x/sys/unix"
)

// Allowed returns the least of the machine's RAM, the cgroup's limit and the
// rlimits, in bytes, as they were at the first call.
var Allowed = sync.OnceValue(func() int64 {
	least := uint64(math.MaxInt64)
	for _, source := range []memlimit.Provider{memlimit.FromSystem, memlimit.FromCgroup} {
		if bytes, err := source(); err == nil && bytes > 0 {
			least = min(least, bytes)
		}
	}
	// The heap never gives address space back, and a large block may fit none of its gaps. A third is left for those.
	for resource, taken := range map[int]uint64{unix.RLIMIT_DATA: 0, unix.RLIMIT_AS: addressSpace()} {
		var limit unix.Rlimit
		if unix.Getrlimit(resource, &limit) == nil && limit.Cur > taken {
			least = min(least, (limit.Cur-taken)/3*2)
		}
	}
	return int64(least)
})

// addressSpace returns how much is mapped, or zero if the system does not tell.
// Go reserves over a gigabyte at its start, which the heap cannot use.
func addressSpace() uint64 {
	statm, _ := os.ReadFile("/proc/self/statm")
	first, _, _ := strings.Cut(string(statm), " ")
	pages, _ := strconv.ParseUint(first, 10, 64)
	return pages * uint64(os.Getpagesize())
}

// ForScripts returns --script-memory-total, given its setting, which is zero for the default.
func ForScripts(setting int64) int64 {
	if setting > 0 {
		return setting
	}
	return Allowed() / 2
}
