package memory

import (
	"context"
	"io"
)

// Reader charges a holding for what passes through it, on behalf of a parser that keeps all that it reads.
type Reader struct {
	// Refusal is the error of the charge that ended the reading, if one did. A parser may not pass it on as it is.
	Refusal error

	ctx     context.Context
	holding *Holding
	source  io.Reader
	factor  int64
}

// Reader returns a reader that grows the holding by so many bytes for each one read.
func (h *Holding) Reader(ctx context.Context, source io.Reader, factor int64) *Reader {
	return &Reader{ctx: ctx, holding: h, source: source, factor: factor}
}

func (r *Reader) Read(p []byte) (int, error) {
	if r.Refusal != nil {
		return 0, r.Refusal
	}
	n, err := r.source.Read(p)
	r.Refusal = r.holding.Grow(r.ctx, int64(n)*r.factor)
	if r.Refusal != nil {
		return 0, r.Refusal
	}
	return n, err
}
