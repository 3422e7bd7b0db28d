package eval

import (
	"errors"
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
)

const (
	// maxMadeBytes bounds the text that one step computes for a batch of more than one row.
	maxMadeBytes = 4 << 20
	// madeStep is how much text a worker makes before it reports it.
	madeStep = 64 << 10
)

var errTooMuchText = errors.New("the batch's results are too long")

// madeText counts what the formulas of one step compute for one batch, on any core. A nil one counts nothing.
type madeText struct {
	bytes atomic.Int64
	limit int64
}

func (m *madeText) add(bytes int) error {
	if m != nil && m.bytes.Add(int64(bytes)) > m.limit {
		return errTooMuchText
	}
	return nil
}

// piecewise bounds the text that a step computes at a time, by taking its batches in smaller pieces.
type piecewise struct {
	x *Execution
	// rows is the size of a piece. It halves when one makes too much text, and doubles again while they make little.
	rows, maxRows int
}

// newPiecewise takes the step's formulas. BNODE gives one node for one string within a row, so with it a piece is a row.
func (x *Execution) newPiecewise(formulas []*formula) piecewise {
	for _, f := range formulas {
		if f.namesBlanks {
			return piecewise{x: x, rows: 1, maxRows: 1}
		}
	}
	return piecewise{x: x, rows: maxBatchSize, maxRows: maxBatchSize}
}

// each gives emit what compute makes of each piece. compute may be given rows again, so it must have no other effect.
func (p *piecewise) each(b column.Batch, compute func(column.Batch, *madeText) (column.Batch, error), emit sink) error {
	held := p.x.newBuffer()
	defer held.Release()
	for from := 0; from < b.Rows; {
		piece, made := b.Slice(from, min(from+p.rows, b.Rows)), madeText{limit: maxMadeBytes}
		if piece.Rows == 1 {
			made.limit = max(maxMadeBytes, p.x.config.Account.Share())
		}
		p.x.env(0).NextSolution()
		computed, err := compute(piece, &made)
		switch bytes := made.bytes.Load(); {
		case errors.Is(err, errTooMuchText) && piece.Rows > 1:
			p.rows = piece.Rows / 2
			continue
		case errors.Is(err, errTooMuchText):
			return p.x.config.Account.PastShare()
		case err != nil:
			return err
		case bytes < maxMadeBytes/4:
			p.rows = min(2*p.rows, p.maxRows)
		}
		if err := held.Resize(p.x.ctx, made.bytes.Load()); err != nil {
			return err
		}
		if err := emit.push(computed, false); err != nil {
			return err
		}
		from += piece.Rows
	}
	return nil
}
