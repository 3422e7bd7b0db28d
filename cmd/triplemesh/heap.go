package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Between collections the heap grows by what is live, up to ampleGarbage, but by at least leastGrowthPercent.
const (
	ampleGarbage       = 48 << 20
	leastGrowthPercent = 50
)

// paceCollector lowers the peak of a large heap, unless GOGC is set. Most of one is blocks and keys, which cost little to collect.
func paceCollector() {
	if os.Getenv("GOGC") == "" {
		paceAfterCollection(100)
	}
}

func paceAfterCollection(percent int) {
	// It has a pointer, since smaller objects without one are freed only in groups.
	type garbage struct{ _ *byte }
	runtime.AddCleanup(new(garbage), func(percent int) {
		live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		metrics.Read(live)
		next := growthPercent(live[0].Value.Uint64())
		if next != percent {
			debug.SetGCPercent(next) // it stops the world
		}
		paceAfterCollection(next)
	}, percent)
}

func growthPercent(liveBytes uint64) int {
	return max(leastGrowthPercent, int(100*ampleGarbage/max(liveBytes, ampleGarbage)))
}
