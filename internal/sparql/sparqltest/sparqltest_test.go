package sparqltest

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/rdf"
)

const defaultSeeds = 60

var seeds = flag.Int("seeds", defaultSeeds, "how many graphs TestRandom tries")

// newMemoryStore has tiny batches, so that small graphs cross their edges.
func newMemoryStore(*testing.T) source.Store {
	return memory.New(memory.Options{BatchSize: 3})
}

func TestW3C(t *testing.T) { RunW3C(t, newMemoryStore) }

// unlucky is a store on which every query finds its first snapshot stale, and every update that reads is overtaken once.
type unlucky struct{ source.Store }

func (u unlucky) Read() source.Snapshot { return &staleIfHurried{Snapshot: u.Store.Read()} }
func (u unlucky) Write() source.Write   { return &overtakenOnce{Write: u.Store.Write()} }

type staleIfHurried struct {
	source.Snapshot
	hurried bool
}

func (s *staleIfHurried) Hurry() { s.hurried = true }

func (s *staleIfHurried) Scan(req source.Request) source.Cursor {
	if s.hurried {
		return staleAtItsEnd{s.Snapshot.Scan(req)}
	}
	return s.Snapshot.Scan(req)
}

type staleAtItsEnd struct{ source.Cursor }

func (c staleAtItsEnd) Next(ctx context.Context) ([]rdf.Quad, error) {
	quads, err := c.Cursor.Next(ctx)
	if len(quads) == 0 && err == nil {
		err = fault.ErrStaleSnapshot
	}
	return quads, err
}

type overtakenOnce struct {
	source.Write
	hasRead, overtaken bool
}

func (w *overtakenOnce) Reads() source.Snapshot {
	w.hasRead = true
	return w.Write.Reads()
}

func (w *overtakenOnce) Commit(ctx context.Context, progress func(done, total int64)) error {
	if w.hasRead && !w.overtaken {
		w.overtaken = true
		return fault.ErrOvertaken
	}
	return w.Write.Commit(ctx, progress)
}

func TestW3CWhenEverythingRunsTwice(t *testing.T) {
	RunW3C(t, func(t *testing.T) source.Store { return unlucky{newMemoryStore(t)} })
}

// misjudged is a store whose estimates are random, from far too low to far too high.
type misjudged struct {
	source.Store
	random *rand.Rand
}

func (m misjudged) Read() source.Snapshot { return misjudgedSource{m.Store.Read(), m.random} }

type misjudgedSource struct {
	source.Snapshot
	random *rand.Rand
}

func (m misjudgedSource) Estimate(_ context.Context, reqs []source.Request) ([]source.Size, error) {
	sizes := make([]source.Size, len(reqs))
	for i := range sizes {
		sizes[i].Quads = []int64{0, 3, 10, 40, 200, 5000, 5000, 1 << 30}[m.random.IntN(8)]
	}
	return sizes, nil
}

func TestRandom(t *testing.T) {
	// Work is split only where there are cores to take it.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(max(2, runtime.GOMAXPROCS(0))))
	var traces []eval.Trace
	t.Run("true estimates", func(t *testing.T) { traces = append(traces, RunRandom(t, newMemoryStore, *seeds)) })
	t.Run("wrong estimates", func(t *testing.T) {
		newStore := func(t *testing.T) source.Store { return misjudged{newMemoryStore(t), rand.New(rand.NewPCG(1, 0))} }
		traces = append(traces, RunRandom(t, newStore, *seeds))
	})
	if isWhole := !strings.Contains(flag.Lookup("test.run").Value.String(), "/") && *seeds >= defaultSeeds; !isWhole {
		return
	}
	t.Logf("paths taken: %v", traces)
	for path := range traces[0] {
		if traces[0][path]+traces[1][path] == 0 {
			t.Errorf("no request took the eval.Path numbered %d", path)
		}
	}
}

func TestRandomWithFingerprintsThatCollide(t *testing.T) {
	for _, keptBits := range []int{0, 2} {
		t.Run(fmt.Sprint(keptBits, " bits"), func(t *testing.T) {
			defer column.ForceCollisions(keptBits)()
			RunRandom(t, newMemoryStore, *seeds/6)
		})
	}
}
