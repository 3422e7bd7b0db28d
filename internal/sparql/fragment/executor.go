package fragment

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Limits bound the work on one piece of a table. A piece that passes them is halved.
type Limits struct {
	// WorkBytes bounds its evaluation, and OutputBytes its rows, or the quads that it hands on. One quad may pass that.
	WorkBytes, OutputBytes int
}

// HolderLimits are those of the holders of shards.
var HolderLimits = Limits{WorkBytes: 16 << 20, OutputBytes: 2 << 20}

// quadBytes is the size of a quad without its text.
const quadBytes = 64

// Executor runs one fragment on table after table. It belongs to one goroutine.
type Executor struct {
	fragment *source.Fragment
	limits   Limits
	account  *memory.Account
	env      expr.Env
	kinds    []kind
	root     operator
	matches  []*match
	output   *output
	// stride is the most entries that the next piece is tried with.
	stride int
}

// Result is what comes of one piece of a table.
type Result struct {
	Rows column.Batch
	// Quads are handed on, in order, for a Finisher.
	Quads []rdf.Quad
	// Next is the entry after the piece.
	Next int
}

// NewExecutor checks and compiles a fragment. The account may be nil.
func NewExecutor(f *source.Fragment, limits Limits, account *memory.Account) (*Executor, error) {
	vars, err := check(f)
	if err != nil {
		return nil, err
	}
	x := &Executor{fragment: f, limits: limits, account: account, kinds: vars.kinds, stride: math.MaxInt32}
	c := &compiler{variables: vars, fragment: f, env: &x.env, subject: vars.setOf(f.Root.Patterns()[0].Vars[source.Subject])}
	var needed varSet
	x.output, needed = c.output()
	x.root, x.matches = c.operator(f.Root, needed, !f.Distinct), c.matches
	x.matches[0].isLone, x.matches[0].needsTexts = len(x.matches) == 1, c.needsTexts(x.matches[0])
	return x, c.err
}

// Reads marks the positions of a lone pattern on whose terms the rows depend.
func (x *Executor) Reads() (read [4]bool) {
	for at, v := range x.matches[0].into {
		read[at] = v >= 0
	}
	return read
}

// RunAlike returns the rows for n matches of a lone pattern that agree with a quad wherever the fragment Reads.
// They must be in graphs that the pattern selects, and none may be counted elsewhere.
func (x *Executor) RunAlike(ctx context.Context, q rdf.Quad, n int64) (column.Batch, error) {
	p := x.newPiece(ctx, newQuadTable([]rdf.Quad{q}), Range{0, 1})
	p.complete, p.alike = true, n
	result, err := x.evaluate(p)
	return result.Rows, err
}

// Run evaluates the piece of a table that starts at an entry: the first, or the Next of the last Result.
// It fails only with the context or the table. Whatever else goes wrong, the Finisher will meet again, or overcome.
func (x *Executor) Run(ctx context.Context, t Table, from int) (Result, error) {
	least, rest := Range{from, from + 1}, Range{from, t.Entries().Hi}
	if x.fragment.BySubject {
		row := t.Row(from)
		least.Hi = row.Hi
		sharesFirst, sharesLast := t.Shares()
		if sharesLast {
			rest.Hi = t.Row(rest.Hi - 1).Lo
		}
		if from > row.Lo || from == t.Entries().Lo && sharesFirst || from >= rest.Hi {
			return x.handOn(ctx, t, least)
		}
	}
	result, err := x.runFitting(ctx, t, least, rest, false)
	if err != nil && ctx.Err() == nil && t.Err() == nil {
		return x.handOn(ctx, t, Range{from, result.Next})
	}
	return result, err
}

// runFitting evaluates as much of the rest of a table as fits the limits, and no less than least. Result.Next is set even on failure.
func (x *Executor) runFitting(ctx context.Context, t Table, least, rest Range, complete bool) (Result, error) {
	for {
		entries := Range{rest.Lo, min(rest.Hi, rest.Lo+x.stride)}
		if x.fragment.BySubject && entries.Hi < rest.Hi {
			entries.Hi = t.Row(entries.Hi).Lo
		}
		entries.Hi = max(entries.Hi, least.Hi)
		p := x.newPiece(ctx, t, entries)
		p.complete = complete
		if !complete && !x.fragment.BySubject {
			p.findOpenEnds()
		}
		result, err := x.evaluate(p)
		result.Next = entries.Hi
		if !isTooLarge(err) || entries == least {
			x.stride = min(x.stride+x.stride/2+1, math.MaxInt32)
			return result, err
		}
		x.stride = (entries.Hi - entries.Lo) / 2
	}
}

// isTooLarge reports whether less work at a time might succeed.
func isTooLarge(err error) bool {
	return errors.Is(err, memory.ErrExhausted) && !errors.Is(err, memory.ErrCrowded)
}

func (x *Executor) newPiece(ctx context.Context, t Table, entries Range) *piece {
	return &piece{
		ctx: ctx, table: t, entries: entries, slice: wholeSlice, kinds: x.kinds, unbound: ID(t.Terms()),
		maxBytes: x.limits.WorkBytes, reserved: newCharge(x.account),
	}
}

// guard runs some work on a piece, and then frees its memory.
func (x *Executor) guard(p *piece, work func()) (err error) {
	p.scratch, x.env.Interrupt = scratchPool.Get().(*scratch), p.ctx.Err
	defer func() {
		p.scratch.recycle()
		p.reserved.release()
		switch fault := recover().(type) {
		case nil:
		case abort:
			err = fault.err
		default:
			panic(fault)
		}
		err = cmp.Or(p.table.Err(), p.ctx.Err(), err)
	}()
	work()
	return nil
}

func (x *Executor) evaluate(p *piece) (result Result, err error) {
	err = x.guard(p, func() {
		result.Rows = x.output.rows(p, x.root.evaluate(p), x.limits.OutputBytes)
		result.Quads = p.quads(p.aside, x.limits.OutputBytes)
		if len(result.Quads) < len(p.aside) {
			panic(abort{errTooLarge})
		}
	})
	return result, cmp.Or(err, x.env.Err())
}

// handOn returns the quads of a range that match any pattern, or as many of the first as fit.
func (x *Executor) handOn(ctx context.Context, t Table, entries Range) (Result, error) {
	p, result := x.newPiece(ctx, t, entries), Result{Next: entries.Hi}
	// This takes memory only in proportion to the table, and is what remains when all else is refused.
	p.maxBytes, p.reserved = math.MaxInt, newCharge(nil)
	err := x.guard(p, func() {
		matched := p.repeated(0, entries.Hi-entries.Lo)
		for _, m := range x.matches {
			for _, entry := range m.find(p).entries {
				matched[int(entry)-entries.Lo] = 1
			}
		}
		matched = nonZero(matched)
		for i := range matched {
			matched[i] += uint32(entries.Lo)
		}
		result.Quads = p.quads(matched, x.limits.OutputBytes)
		if len(result.Quads) < len(matched) {
			result.Next = int(matched[len(result.Quads)])
		}
	})
	return result, err
}

// quads spells entries until they pass a size, so at least one.
func (p *piece) quads(entries []uint32, maxBytes int) (quads []rdf.Quad) {
	if len(entries) == 0 {
		return nil
	}
	var ids [4][]ID
	for at := range ids {
		ids[at] = p.gather(source.Position(at), entries)
	}
	for i, t := 0, p.table; i < len(entries) && maxBytes >= 0; i++ {
		q := rdf.Quad{S: t.Name(ids[source.Subject][i]), P: t.Name(ids[source.Predicate][i]), O: t.Object(ids[source.Object][i]), G: t.Name(ids[source.Graph][i])}
		quads, maxBytes = append(quads, q), maxBytes-sizeOf(q)
	}
	return quads
}

func sizeOf(q rdf.Quad) int { return quadBytes + len(q.S) + len(q.P) + len(q.O) + len(q.G) }
