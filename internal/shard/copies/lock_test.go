package copies

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// ask asks for a lock in the background, and returns once that is granted or in line. The channel then yields the lock.
func ask(table *Table, copies ...*Copy) <-chan *copyLock {
	passes := func() uint64 {
		table.mu.Lock()
		defer table.mu.Unlock()
		return table.passes
	}
	granted, before := make(chan *copyLock, 1), passes()
	go func() { granted <- table.acquire(forChange, copies...) }()
	localtest.Await(func() bool { return passes() > before })
	return granted
}

func expectWaiting(t *testing.T, table *Table, want int) {
	t.Helper()
	table.mu.Lock()
	defer table.mu.Unlock()
	if len(table.waiting) != want {
		t.Fatalf("%d locks wait, want %d", len(table.waiting), want)
	}
}

// Any step that waited for the other copy would never return.
func TestWorkOnOneCopyGoesOnWhileAnotherIsLocked(t *testing.T) {
	for _, p := range []purpose{forChange, forScan} {
		table, held := newTable(t, newShard(1, 1, "S", "Sm"), newShard(2, 1, "Sm", "T"))
		lock, c := table.acquire(p, held[0]), held[1]

		localtest.Must(t, write(table, c, store.NewVersion(5, false), "Sx"))
		localtest.Must(t, table.MergePage(c, Page{Answer: &protocol.Answer{Fence: 1}}))
		localtest.Must(t, table.recount(c))
		localtest.Must(t, table.Raise(held, []Marks{{}, {Fence: 9, Floor: 9}}))
		if gone, err := table.DropTombstones(c); gone != 1 || err != nil {
			t.Errorf("%d tombstones went, want 1 (%v)", gone, err)
		}
		localtest.Must(t, table.Drop(c))
		table.release(lock)
	}
}

func TestCopiesThatShareKeysExcludeEachOther(t *testing.T) {
	whole := newShard(1, 1, "S", "T")
	table, held := newTable(t, whole)
	_, _, err := table.Adopt(&protocol.Decision{
		Predecessors: []*protocol.Shard{whole}, Successors: []*protocol.Shard{newShard(2, 2, "S", "Sm"), newShard(3, 2, "Sm", "T")},
	})
	localtest.Must(t, err)
	halves := table.In(meta.Pending)

	// The halves both overlap their predecessor, but not each other.
	low, high := table.acquire(forChange, halves[0]), table.acquire(forChange, halves[1])
	predecessor := ask(table, held[0])
	table.release(low)
	expectWaiting(t, table, 1)
	table.release(high)
	table.release(<-predecessor)
}

func TestAWaitingLockKeepsItsPlaceUnlessItWaitsForAScan(t *testing.T) {
	for p, waiting := range []int{forChange: 2, forScan: 1} {
		table, held := newTable(t, newShard(1, 1, "S", "Sm"), newShard(2, 1, "Sm", "T"))
		first := table.acquire(purpose(p), held[0])
		both := ask(table, held...)
		second := ask(table, held[1])
		expectWaiting(t, table, waiting)
		table.release(first)
		if purpose(p) == forScan {
			both, second = second, both
		}
		table.release(<-both)
		table.release(<-second)
	}
}

// The two zones share no key, but their keys alternate, so a range deleted from one spans keys of the other.
func TestConcurrentMergesAndScansLoseNothing(t *testing.T) {
	const rounds, perRound = 12, pieceEntries + 500
	bound := []byte("C\x00\x00m")
	table, held := newTable(t,
		newShard(1, 1, "C", "D", &protocol.Cut{Dimension: 2, Bound: bound}),
		newShard(2, 1, "C", "D", &protocol.Cut{Dimension: 2, Bound: bound, Upper: true}),
		newShard(3, 1, "S", "T"))
	emptied, filled, plain := held[0], held[1], held[2]
	report := func(err error) {
		if err != nil {
			t.Error(err)
		}
	}

	var group sync.WaitGroup
	var done atomic.Bool
	var puts [3]uint64
	group.Go(func() {
		defer done.Store(true)
		var keys []string
		for i := range perRound {
			keys = append(keys, fmt.Sprintf("Cg\x00%05d\x00a", i))
		}
		for stamp := uint64(1); stamp <= rounds; stamp++ {
			report(write(table, emptied, store.NewVersion(stamp, false), keys...))
			report(table.Raise([]*Copy{emptied}, []Marks{{Floor: stamp + 1}}))
			if gone, err := table.DropTombstones(emptied); gone != perRound || err != nil {
				t.Errorf("%d tombstones went, want %d (%v)", gone, perRound, err)
			}
		}
	})
	group.Go(func() {
		// Each put lands just above the one before, where the other zone's keys are still one unbroken run.
		for ; !done.Load(); puts[1]++ {
			report(write(table, filled, store.NewVersion(puts[1]+1, true), fmt.Sprintf("Cg\x00%05d\x00z%d", puts[1]/64, puts[1])))
		}
	})
	group.Go(func() {
		for ; !done.Load(); puts[2]++ {
			report(write(table, plain, store.NewVersion(puts[2]+1, true), fmt.Sprint("S", puts[2])))
		}
	})
	group.Go(func() {
		for !done.Load() {
			staged, err := table.AddStaged(&protocol.Stage{Shard: newShard(4, 1, "S1", "S5")})
			report(errors.Join(err, table.recount(plain), table.Drop(staged)))
		}
	})
	group.Wait()

	for i, c := range held {
		stored, err := table.store.Tally(region.Of(c.Shard.Region))
		stored.Newest = max(stored.Newest, c.tally.Newest) // collecting does not lower it
		if err != nil || stored != *c.tally || stored.Live != puts[i] || stored.Dead != 0 {
			t.Errorf("shard %d took %d puts, and has %+v with the tally %+v (%v)", c.Shard.Id, puts[i], stored, *c.tally, err)
		}
	}
	if saved, highest := openTable(t, table.store).clock.Highest(), max(rounds, puts[1], puts[2]); saved < highest {
		t.Errorf("the clock restarts at %d, below the stamp %d", saved, highest)
	}
}
