package rdfio

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/memory"
)

// textFactor is what a parser takes for each byte of its window. It covers
// the window before and after it grows, and a term that is spelled from it.
const textFactor = 3

// footprint charges the most that one part of a parser has held. It gives nothing back
// before the end, so that a long load seldom has to wait for memory again. A nil footprint charges nothing.
type footprint struct {
	ctx  context.Context
	held memory.Holding
}

// newFootprint charges a buffer, since the limits of documents bound it and not a query's share.
func newFootprint(ctx context.Context, opts Options) *footprint {
	return &footprint{ctx, memory.Holding{Account: opts.Account, Buffer: true}}
}

// reach waits until the node has room for the part to hold so many bytes.
func (f *footprint) reach(bytes int64) error {
	if f == nil || bytes <= f.held.Bytes() {
		return nil
	}
	return f.held.Resize(f.ctx, bytes)
}

func (f *footprint) release() { f.held.Release() }
