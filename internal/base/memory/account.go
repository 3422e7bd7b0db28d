package memory

import (
	"context"
	"fmt"
	"math"
	"slices"
)

// Account counts the bytes of one request. It is safe for concurrent use. A nil Account counts nothing and refuses nothing.
type Account struct {
	accountant *Accountant
	number     uint64
	forHolder  bool

	// These are under the accountant's lock. held is all that is charged, and kept the part that counts against the share.
	held, kept int64
	isClosed   bool
}

// Charge counts bytes, waiting while the node has no room for them. If it fails, nothing is counted:
// the error is the context's, ErrCrowded, or ErrExhausted for a charge that would pass the share.
func (c *Account) Charge(ctx context.Context, bytes int64) error { return c.charge(ctx, bytes, false) }

func (c *Account) charge(ctx context.Context, bytes int64, isBuffer bool) error {
	if c == nil || bytes <= 0 {
		return nil
	}
	a := c.accountant
	a.mu.Lock()
	defer a.mu.Unlock()
	if !isBuffer && bytes > a.limits.Share-c.kept {
		return c.PastShare()
	}
	if c.isClosed || a.admits(c, bytes, len(a.claims) == 0) {
		c.add(bytes)
	} else if err := a.await(ctx, c, bytes); err != nil {
		return err
	}
	if !isBuffer {
		c.kept += bytes
	}
	return nil
}

// add is called under the lock. What comes after Close, from a goroutine that has yet to notice, is not counted.
func (c *Account) add(bytes int64) {
	if !c.isClosed {
		c.held += bytes
		c.accountant.used += bytes
	}
}

// Release gives back bytes that were charged.
func (c *Account) Release(bytes int64) { c.release(bytes, false) }

func (c *Account) release(bytes int64, isBuffer bool) {
	if c == nil || bytes <= 0 {
		return
	}
	c.accountant.mu.Lock()
	defer c.accountant.mu.Unlock()
	if !isBuffer {
		c.kept -= min(bytes, c.kept)
	}
	c.add(-min(bytes, c.held))
	c.accountant.serve()
}

// Held returns the bytes that count against the share.
func (c *Account) Held() int64 {
	if c == nil {
		return 0
	}
	c.accountant.mu.Lock()
	defer c.accountant.mu.Unlock()
	return c.kept
}

// IsSmall reports whether the account holds no more than SmallBytes, buffers included.
func (c *Account) IsSmall() bool {
	if c == nil {
		return true
	}
	c.accountant.mu.Lock()
	defer c.accountant.mu.Unlock()
	return c.held <= SmallBytes
}

// Share returns the most that the account may hold. Work that can spill compares Held with it.
func (c *Account) Share() int64 {
	if c == nil {
		return math.MaxInt64
	}
	return c.accountant.limits.Share
}

// PastShare returns the ErrExhausted of a request that needs more than its share.
func (c *Account) PastShare() error {
	return fmt.Errorf("%w of %.4g MiB; narrow it, add a LIMIT or raise --query-memory", ErrExhausted, float64(c.Share())/(1<<20))
}

// IsWaiting reports whether a charge to this account is waiting for memory.
func (c *Account) IsWaiting() bool {
	if c == nil {
		return false
	}
	c.accountant.mu.Lock()
	defer c.accountant.mu.Unlock()
	return slices.ContainsFunc(c.accountant.claims, func(waiting *claim) bool { return waiting.account == c })
}

// IsCrowded reports whether any request is waiting for memory. Work then does without what only saves time.
func (c *Account) IsCrowded() bool { return c != nil && c.accountant.Usage().Waiting > 0 }

// Close releases all that is still charged. It may be called again.
func (c *Account) Close() {
	if c == nil {
		return
	}
	a := c.accountant
	a.mu.Lock()
	defer a.mu.Unlock()
	if !c.isClosed && !c.forHolder {
		a.closed++
	}
	c.add(-c.held)
	c.isClosed = true
	if a.favoured == c {
		a.favoured = nil
	}
	a.serve()
}

// Holding is the part of an account that one table or buffer takes. It belongs to one goroutine at a time.
type Holding struct {
	Account *Account
	// Buffer marks memory that data only passes through, and that has a fixed limit of its own. It counts
	// against the node's total but not against the share, so a request that only streams is never too large.
	Buffer bool

	bytes int64
}

// Resize charges or releases the difference from the last size. If it fails, the size stays.
func (h *Holding) Resize(ctx context.Context, bytes int64) error {
	if err := h.Account.charge(ctx, bytes-h.bytes, h.Buffer); err != nil {
		return err
	}
	h.Account.release(h.bytes-bytes, h.Buffer)
	h.bytes = bytes
	return nil
}

// Grow charges more bytes.
func (h *Holding) Grow(ctx context.Context, bytes int64) error { return h.Resize(ctx, h.bytes+bytes) }

// Bytes returns the size.
func (h *Holding) Bytes() int64 { return h.bytes }

// Release makes the size 0.
func (h *Holding) Release() {
	h.Account.release(h.bytes, h.Buffer)
	h.bytes = 0
}
