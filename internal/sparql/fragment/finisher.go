package fragment

import (
	"context"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// tableQuadBytes is about what a quad takes in a quadTable, beyond its text.
	tableQuadBytes = 160
	// maxFinisherBytes bounds the work on one piece, however large the account's share.
	maxFinisherBytes = 1 << 30
)

// Finisher runs a fragment on the quads that Executors have handed on. It belongs to one goroutine, and must be closed.
type Finisher struct {
	executor *Executor
	// waiting are in no table yet. The last of them, from open on, may have more to come.
	waiting []rdf.Quad
	open    int
	// table, unless nil, has been run up to the entry next. It takes tableBytes of what is held.
	table      *quadTable
	next       int
	tableBytes int64
	// slice, unless it has no width, is the next of the subject at that entry.
	slice slice
	held  charge
}

// NewFinisher checks and compiles a fragment. The account may be nil.
func NewFinisher(f *source.Fragment, account *memory.Account) (*Finisher, error) {
	executor, err := NewExecutor(f, Limits{WorkBytes: maxFinisherBytes, OutputBytes: math.MaxInt}, account)
	return &Finisher{executor: executor, held: newCharge(account)}, err
}

// NeedsTexts reports whether Add must be given long objects in full, where the ordering has only references to them.
func (f *Finisher) NeedsTexts() bool { return f.executor.matches[0].needsTexts }

// Add takes the next quads in key order.
func (f *Finisher) Add(ctx context.Context, quads []rdf.Quad) error {
	if err := f.held.resize(ctx, f.held.bytes()+sizeInTable(quads)); err != nil {
		return err
	}
	for _, q := range quads {
		if f.open < len(f.waiting) && !f.belongTogether(f.waiting[f.open], q) {
			f.open = len(f.waiting)
		}
		f.waiting = append(f.waiting, q)
	}
	return nil
}

func sizeInTable(quads []rdf.Quad) (bytes int64) {
	for _, q := range quads {
		bytes += int64(tableQuadBytes + sizeOf(q))
	}
	return bytes
}

func (f *Finisher) belongTogether(a, b rdf.Quad) bool {
	return a.S == b.S && (f.executor.fragment.BySubject || a.P == b.P && a.O == b.O)
}

// End says that no more quads will come.
func (f *Finisher) End() { f.open = len(f.waiting) }

// Next returns rows of the quads so far, or none if it needs more quads.
func (f *Finisher) Next(ctx context.Context) (column.Batch, error) {
	for f.table != nil || f.open > 0 {
		if f.table == nil {
			f.table, f.next, f.tableBytes = newQuadTable(f.waiting[:f.open]), 0, sizeInTable(f.waiting[:f.open])
			f.waiting, f.open = slices.Delete(f.waiting, 0, f.open), 0
		}
		rows, err := f.runPiece(ctx)
		if f.next == f.table.Entries().Hi {
			f.table = nil
			_ = f.held.resize(ctx, f.held.bytes()-f.tableBytes) // only growth can fail
		}
		if err != nil || rows.Rows > 0 {
			return rows, err
		}
	}
	return column.Batch{}, nil
}

// runPiece evaluates the next piece of the table, or the next slice of a subject that is too large for one.
func (f *Finisher) runPiece(ctx context.Context) (column.Batch, error) {
	x, rest, row := f.executor, Range{f.next, f.table.Entries().Hi}, f.table.Row(f.next)
	if f.slice.width > 0 {
		return f.runSlice(ctx, row)
	}
	least := row
	if !x.fragment.BySubject {
		// A lone pattern has no more solutions than quads, so it runs as one piece, which parts no triple.
		least = rest
	}
	result, err := x.runFitting(ctx, f.table, least, rest, true)
	// A group that is promised to be whole cannot be sliced.
	if isTooLarge(err) && x.fragment.BySubject && x.fragment.Together == "" {
		f.slice = slice{width: wholeSlice.width / 2}
		return f.runSlice(ctx, row)
	}
	f.next = result.Next
	return result.Rows, err
}

func (f *Finisher) runSlice(ctx context.Context, row Range) (column.Batch, error) {
	for {
		p := f.executor.newPiece(ctx, f.table, row)
		p.complete, p.slice = true, f.slice
		result, err := f.executor.evaluate(p)
		if isTooLarge(err) && f.slice.isDivisible(row.Hi-row.Lo) {
			f.slice.width /= 2
			continue
		}
		f.slice = f.slice.next()
		if f.slice.width == 0 {
			f.next = row.Hi
		}
		return result.Rows, err
	}
}

// Close releases the Finisher's memory.
func (f *Finisher) Close() { f.held.release() }
