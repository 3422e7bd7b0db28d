package cores

import (
	"slices"
	"testing"
)

func TestSplitCoversEachItemOnce(t *testing.T) {
	for _, n := range []int{0, 1, 7, 8, 1001} {
		const workers = 4
		visits, byWorker := make([]int, n), make([]int, workers)
		Split(n, 4, workers, func(worker, from, to int) {
			for i := from; i < to; i++ {
				visits[i]++
				byWorker[worker]++
			}
		})
		if slices.ContainsFunc(visits, func(v int) bool { return v != 1 }) || byWorker[0]+byWorker[1]+byWorker[2]+byWorker[3] != n {
			t.Errorf("%d items: visits %v, by worker %v", n, visits, byWorker)
		}
	}
}
