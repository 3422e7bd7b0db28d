package eval

import (
	"context"
	"slices"

	"golang.org/x/sync/semaphore"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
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
)

// aheadCursor reads a source's cursor as batches, and lets the source work while the evaluator does. Once
// started, or once a large batch has come, it reads in a goroutine of its own. It must be stopped.
type aheadCursor struct {
	x      *Execution
	cursor source.Cursor
	shape  shape
	// pages holds the allowance for what the source keeps. Both belong to the goroutine that reads.
	allowance allowance
	pages     memory.Holding
	// patience is how many more large batches must come before it starts.
	patience int
	// batches is nil until it has started. The goroutine closes it as it ends.
	batches chan aheadBatch
	room    *semaphore.Weighted
	cancel  context.CancelFunc
	// given is the batch that the evaluator has.
	given aheadBatch
}

// aheadBatch has no rows at the end, or with an error.
type aheadBatch struct {
	column.Batch
	quads int
	held  memory.Holding
	// room is what it takes of aheadBytes.
	room int64
	err  error
}

func (x *Execution) newCursor(cursor source.Cursor, s shape, a allowance) *aheadCursor {
	return &aheadCursor{x: x, cursor: cursor, shape: s, allowance: a, pages: x.newBuffer()}
}

func (x *Execution) mayReadAhead() bool {
	return len(x.ahead) < maxAhead && !x.config.Account.IsCrowded()
}

func (a *aheadCursor) start() {
	// The context of a call may end with that call, while the run goes on.
	ctx, cancel := context.WithCancel(context.WithoutCancel(a.x.ctx))
	a.batches, a.room, a.cancel = make(chan aheadBatch, aheadBatches), semaphore.NewWeighted(aheadBytes), cancel
	a.x.ahead = append(a.x.ahead, a)
	go a.fill(ctx)
	run.Share()
}

func (a *aheadCursor) read(ctx context.Context) aheadBatch {
	b := aheadBatch{held: a.x.newBuffer()}
	quads, err := a.readCharged(ctx, &b.held)
	if err != nil || len(quads) == 0 {
		b.held.Release()
		a.pages.Release()
		return aheadBatch{err: err}
	}
	b.Batch, b.quads = a.shape.batchOf(quads), len(quads)
	return b
}

// readCharged waits until there is room for a batch like the last, and leaves the size of this one in held.
func (a *aheadCursor) readCharged(ctx context.Context, held *memory.Holding) ([]rdf.Quad, error) {
	if err := a.pages.Resize(ctx, a.allowance.pages); err != nil {
		return nil, err
	}
	if err := held.Resize(ctx, a.allowance.batch); err != nil {
		return nil, err
	}
	quads, err := a.cursor.Next(ctx)
	if err != nil {
		return nil, err
	}
	a.allowance.batch = heldBytes(quads)
	if len(quads) >= plan.BulkQuads {
		a.allowance.pages = pagesBytes
	}
	return quads, held.Resize(ctx, a.allowance.batch)
}

func (a *aheadCursor) fill(ctx context.Context) {
	defer close(a.batches)
	for more := true; more; {
		b := a.read(ctx)
		b.room = min(b.held.Bytes(), aheadBytes)
		more = a.room.Acquire(ctx, b.room) == nil && b.Rows > 0
		a.batches <- b
	}
}

// next returns a batch with no rows at the end.
func (a *aheadCursor) next() (column.Batch, error) {
	if err := a.x.ctx.Err(); err != nil {
		return column.Batch{}, err
	}
	a.given.held.Release()
	if a.batches == nil {
		a.given = a.read(a.x.ctx)
		if a.given.quads >= a.x.scaled(plan.BulkQuads) && a.given.err == nil && a.x.mayReadAhead() {
			a.patience--
			if a.patience < 0 {
				a.x.took(PathReadAhead, nil)
				a.start()
			}
		}
		return a.given.Batch, a.given.err
	}
	a.room.Release(a.given.room)
	a.given = aheadBatch{}
	select {
	case a.given = <-a.batches:
		return a.given.Batch, a.given.err
	case <-a.x.ctx.Done():
		return column.Batch{}, a.x.ctx.Err()
	}
}

// feed passes on every batch, and stops the cursor.
func (a *aheadCursor) feed(each sink) error {
	defer a.stop()
	for {
		b, err := a.next()
		if err != nil || b.Rows == 0 {
			return err
		}
		if err := each(b); err != nil {
			return err
		}
	}
}

// stop returns once the goroutine has ended, if there is one. It may be called again, and on nil.
func (a *aheadCursor) stop() {
	if a == nil {
		return
	}
	a.given.held.Release()
	defer a.pages.Release()
	if a.batches == nil {
		return
	}
	a.cancel()
	for b := range a.batches {
		b.held.Release()
	}
	a.x.ahead = slices.DeleteFunc(a.x.ahead, func(other *aheadCursor) bool { return other == a })
}
