// Package cores spreads a computation over the processor's cores.
//
// The work must only compute: it may not wait, call a peer or read the clock. It then needs
// no run.Runtime, because the simulator cannot tell it from work done in one goroutine.
package cores

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// helpers counts the goroutines that are helping, in the whole process. With as many as there are cores, more would only queue.
var helpers atomic.Int32

// Workers returns how many workers Split may use for n items.
func Workers(n, grain int) int {
	if n < 2*grain {
		return 1
	}
	return min(n/grain, runtime.GOMAXPROCS(0))
}

// Split calls work for ranges of grain items that cover 0 to n, and returns when all are done. Calls with one
// worker number, which is below workers, never overlap. The caller is worker 0, and does what no other has begun.
func Split(n, grain, workers int, work func(worker, from, to int)) {
	if workers <= 1 {
		work(0, 0, n)
		return
	}
	var next atomic.Int64
	var undone sync.WaitGroup
	undone.Add((n + grain - 1) / grain)
	take := func(worker int) {
		for {
			from := int(next.Add(int64(grain))) - grain
			if from >= n {
				return
			}
			work(worker, from, min(from+grain, n))
			undone.Done()
		}
	}
	for worker := 1; worker < workers && int(helpers.Load()) < runtime.GOMAXPROCS(0); worker++ {
		helpers.Add(1)
		go func() {
			defer helpers.Add(-1)
			take(worker)
		}()
	}
	// Go keeps a new goroutine for the same core, and an idle core is slow to take it.
	runtime.Gosched()
	take(0)
	undone.Wait()
}
