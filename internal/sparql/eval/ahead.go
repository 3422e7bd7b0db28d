package eval

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxAhead is the most cursors that an Execution reads ahead at once.
	maxAhead = 4
	// One of them waits once it holds aheadBatches, or aheadBytes of quads.
	aheadBatches = 16
	aheadBytes   = 8 << 20
	// limitedPatience is the large batches that are read before reading ahead, if a LIMIT may end the need at any time.
	limitedPatience = 4
	// quadBytes is the size of a quad without its text.
	quadBytes = 4 * termBytes
)

// aheadCursor lets the source work while the evaluator does. Once started, or once a large batch
// has come, it reads a cursor in a goroutine of its own. It must be stopped.
type aheadCursor struct {
	x      *Execution
	cursor source.Cursor
	// patience is how many more large batches must come before it starts.
	patience int
	// batches is nil until it has started. The goroutine closes it as it ends.
	batches chan aheadBatch
	room    *semaphore.Weighted
	cancel  context.CancelFunc
	given   aheadBatch
	// consume, unless nil, takes the batches in the goroutine, the empty one at the end too. Next then gives only the outcome.
	consume func([]rdf.Quad) error
}

type aheadBatch struct {
	quads *[]rdf.Quad
	bytes int64
	err   error
}

var spareQuads = sync.Pool{New: func() any { return new([]rdf.Quad) }}

func copyOf(quads []rdf.Quad) *[]rdf.Quad {
	spare := spareQuads.Get().(*[]rdf.Quad)
	*spare = append((*spare)[:0], quads...)
	return spare
}

func (x *Execution) mayReadAhead() bool { return len(x.ahead) < maxAhead }

func (a *aheadCursor) start() {
	// The context of a call may end with that call, while the run goes on.
	ctx, cancel := context.WithCancel(context.WithoutCancel(a.x.ctx))
	a.batches, a.room, a.cancel = make(chan aheadBatch, aheadBatches), semaphore.NewWeighted(aheadBytes), cancel
	a.x.ahead = append(a.x.ahead, a)
	go a.fill(ctx)
	run.Share()
}

func (a *aheadCursor) fill(ctx context.Context) {
	defer close(a.batches)
	for {
		quads, err := a.cursor.Next(ctx)
		if err == nil && a.consume != nil {
			err = a.consume(quads)
			if err == nil && len(quads) > 0 {
				continue
			}
		}
		if len(quads) == 0 || err != nil {
			a.batches <- aheadBatch{err: err}
			return
		}
		bytes := 0
		for i := range quads {
			bytes += quadBytes + len(quads[i].S) + len(quads[i].O)
		}
		batch := aheadBatch{quads: copyOf(quads), bytes: int64(min(bytes, aheadBytes))}
		if a.room.Acquire(ctx, batch.bytes) != nil {
			return
		}
		a.batches <- batch
	}
}

func (a *aheadCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	if a.batches == nil {
		quads, err := a.cursor.Next(ctx)
		if err != nil || len(quads) < plan.BulkQuads || !a.x.mayReadAhead() {
			return quads, err
		}
		a.patience--
		if a.patience >= 0 {
			return quads, nil
		}
		a.given.quads = copyOf(quads)
		a.start()
		return *a.given.quads, nil
	}
	if a.given.quads != nil {
		a.room.Release(a.given.bytes)
		spareQuads.Put(a.given.quads)
		a.given = aheadBatch{}
	}
	select {
	case a.given = <-a.batches:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if a.given.quads == nil {
		return nil, a.given.err
	}
	return *a.given.quads, nil
}

// stop returns once the goroutine has ended, if there is one.
func (a *aheadCursor) stop() {
	if a.batches == nil {
		return
	}
	a.cancel()
	for open := true; open; {
		_, open = <-a.batches
	}
	a.x.ahead = slices.DeleteFunc(a.x.ahead, func(other *aheadCursor) bool { return other == a })
}

// stopReading ends the reads that were started early and never needed.
func (x *Execution) stopReading() {
	for len(x.ahead) > 0 {
		x.ahead[0].stop()
	}
}
