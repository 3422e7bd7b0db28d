// Package machine sizes a node to the memory and the cores that its process may use.
package machine

import (
	"math"
	"runtime"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/pbnjay/memory"
)

// The store's own cache is mostly for decoded segments. The system's page cache holds the compressed tables.
// With its largest default, a node that holds a hundred million triples stays under 4 GB.
const (
	memoryPerCacheByte           = 16
	minCacheBytes, maxCacheBytes = 32 << 20, 1280 << 20

	coresPerCompaction = 4
	maxCompactions     = 8
)

// Machine is what a process may use.
type Machine struct {
	// Memory is in bytes, and 0 if it is not known.
	Memory uint64
	Cores  int
}

// This returns the machine of this process, within the limits of its cgroup.
func This() Machine {
	m := Machine{Memory: memory.TotalMemory(), Cores: runtime.GOMAXPROCS(0)}
	// The errors all mean that there is no limit to be found.
	if limit, err := memlimit.FromCgroup(); err == nil && limit > 0 && (m.Memory == 0 || limit < m.Memory) {
		m.Memory = limit
	}
	return m
}

// CacheBytes returns the default size of the store's cache.
func (m Machine) CacheBytes() int64 {
	return min(max(int64(min(m.Memory, math.MaxInt64)/memoryPerCacheByte), minCacheBytes), maxCacheBytes)
}

// Compactions returns how many the store may run at once when it lags.
func (m Machine) Compactions() int { return min(max(m.Cores/coresPerCompaction, 1), maxCompactions) }
