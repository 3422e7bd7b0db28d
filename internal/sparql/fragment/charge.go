package fragment

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/memory"
)

// bufferBytes is as much as ordinary subjects ever call for at a time.
const bufferBytes = 16 << 20

// charge is memory that is counted by an account. Up to bufferBytes it is a buffer, as a scan's batches are, so a small
// share is no reason to refuse it. Only a very large subject needs more, and that counts against the share.
type charge struct{ buffer, excess memory.Holding }

// newCharge takes an account that may be nil.
func newCharge(account *memory.Account) charge {
	return charge{memory.Holding{Account: account, Buffer: true}, memory.Holding{Account: account}}
}

func (c *charge) bytes() int64 { return c.buffer.Bytes() + c.excess.Bytes() }

func (c *charge) resize(ctx context.Context, bytes int64) error {
	if err := c.buffer.Resize(ctx, min(bytes, bufferBytes)); err != nil {
		return err
	}
	return c.excess.Resize(ctx, max(0, bytes-bufferBytes))
}

func (c *charge) release() {
	c.buffer.Release()
	c.excess.Release()
}
