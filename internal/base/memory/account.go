package memory

import (
	"context"
	"fmt"
	"math"
)

// Account counts the bytes of one request. It is safe for concurrent use. A nil Account counts nothing and refuses nothing.
type Account struct {
	accountant *Accountant
	number     uint64
	forHolder  bool

	// These are under the accountant's lock.
	held     int64
	isClosed bool
}

// Charge counts bytes, waiting while the node has no room for them. If it fails, nothing is counted:
// the error is the context's, ErrCrowded, or ErrExhausted for a charge that would pass the share.
func (c *Account) Charge(ctx context.Context, bytes int64) error {
	if c == nil || bytes <= 0 {
		return nil
	}
	a := c.accountant
	a.mu.Lock()
	defer a.mu.Unlock()
	if bytes > a.limits.Share-c.held {
		return fmt.Errorf("%w of %.4g MiB; narrow it, add a LIMIT or raise --query-memory", ErrExhausted, float64(a.limits.Share)/(1<<20))
	}
	if !c.isClosed && !a.admits(c, bytes, len(a.claims) == 0) {
		return a.await(ctx, c, bytes)
	}
	c.add(bytes)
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
func (c *Account) Release(bytes int64) {
	if c == nil || bytes <= 0 {
		return
	}
	c.accountant.mu.Lock()
	defer c.accountant.mu.Unlock()
	c.add(-min(bytes, c.held))
	c.accountant.serve()
}

// Held returns the bytes that are charged.
func (c *Account) Held() int64 {
	if c == nil {
		return 0
	}
	c.accountant.mu.Lock()
	defer c.accountant.mu.Unlock()
	return c.held
}

// Share returns the most that the account may hold. Work that can spill compares Held with it.
func (c *Account) Share() int64 {
	if c == nil {
		return math.MaxInt64
	}
	return c.accountant.limits.Share
}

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
	bytes   int64
}

// Resize charges or releases the difference from the last size. If it fails, the size stays.
func (h *Holding) Resize(ctx context.Context, bytes int64) error {
	if err := h.Account.Charge(ctx, bytes-h.bytes); err != nil {
		return err
	}
	h.Account.Release(h.bytes - bytes)
	h.bytes = bytes
	return nil
}

// Grow charges more bytes.
func (h *Holding) Grow(ctx context.Context, bytes int64) error { return h.Resize(ctx, h.bytes+bytes) }

// Bytes returns the size.
func (h *Holding) Bytes() int64 { return h.bytes }

// Release makes the size 0.
func (h *Holding) Release() {
	h.Account.Release(h.bytes)
	h.bytes = 0
}
