package commit

import (
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
)

// The entries of a write's first maxKeptChunks inline chunks are kept, up to maxKeptBytes. Small chunks may stand for very large entries.
const (
	maxKeptChunks = 64
	maxKeptBytes  = deliver.BatchBytes
)

// expander turns the chunks of one write into entries. A small write needs them to hear clocks, to be weighed
// and to be delivered, so it keeps those of the inline chunks. It belongs to one goroutine.
type expander struct {
	expand func(chunk []byte, out *batch.Entries) error
	// kept are the entries of the first inline chunks.
	kept      []*batch.Entries
	keptBytes int
	// scratch holds entries that last only until the next call. It may be nil.
	scratch *batch.Entries
}

// inline returns the entries of the inline chunk with the given index. They last until the next call, and must not be added to.
func (x *expander) inline(i int, chunk []byte) (*batch.Entries, error) {
	if i < len(x.kept) {
		return x.kept[i], nil
	}
	e, err := x.logged(chunk)
	if err == nil && i == len(x.kept) && i < maxKeptChunks && x.keptBytes+e.Size() <= maxKeptBytes {
		x.kept, x.keptBytes, x.scratch = append(x.kept, e), x.keptBytes+e.Size(), nil
	}
	return e, err
}

// logged returns the entries of a chunk without keeping them. They last until the next call.
func (x *expander) logged(chunk []byte) (*batch.Entries, error) {
	if x.scratch == nil {
		x.scratch = batch.Borrow()
	}
	x.scratch.Reset()
	return x.scratch, x.expand(chunk, x.scratch)
}

// release forgets all entries. The expander may be used again.
func (x *expander) release() {
	for _, e := range x.kept {
		e.Release()
	}
	if x.scratch != nil {
		x.scratch.Release()
	}
	*x = expander{expand: x.expand}
}
