// Package memory is a node's one accountant for the bytes that requests hold.
//
// A request opens an Account, charges what it allocates and releases what it
// drops. No account may pass the share. When the accounts together fill the
// node's total, those that want to grow wait, oldest first.
//
// Accounts that wait while they hold memory could wait for each other for ever.
// Three rules prevent that:
//
//   - One share of the total is kept in reserve. The first account to find the
//     rest used up is given the reserve, so it can run to its end without waiting.
//     It loses the reserve only to an account that holds more.
//   - Work that a holder does for a request never waits, since that request may
//     be holding the memory. It is counted, so it makes others wait.
//   - A wait ends in ErrCrowded once no account has closed for Patience, which
//     covers a caller that keeps one request open while it makes another.
package memory

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

const (
	// SmallBytes is what an open account may hold without ever waiting, so that point reads pass heavy queries.
	SmallBytes = 256 << 10
	// Patience is how long a request waits for memory while no other request ends.
	Patience = 30 * time.Second
)

// ErrExhausted marks every refusal of memory. Test for it with errors.Is.
var ErrExhausted = errors.New("the request needs more memory than its budget")

// ErrCrowded is the ErrExhausted of a request that would fit, if the others left it room.
var ErrCrowded error = crowdedError{}

type crowdedError struct{}

func (crowdedError) Error() string {
	return "the requests under way hold all the memory that this node has for them; try again, or use another node"
}

func (crowdedError) Is(target error) bool { return target == ErrExhausted }

// Limits are in bytes.
type Limits struct {
	// Share is the most for one account, and Total for all together. A Total below the Share is raised to it.
	Share, Total int64
}

// Accountant keeps a node's accounts. It is safe for concurrent use. A nil Accountant opens nil accounts.
type Accountant struct {
	runtime run.Runtime
	limits  Limits

	mu   sync.Mutex
	used int64
	// opened numbers the accounts, and closed counts the requests that have ended.
	opened, closed uint64
	// favoured, unless nil, has the reserve.
	favoured *Account
	// claims are in the order of their accounts' numbers.
	claims []*claim
	onWait func()
}

// claim is a wait for more bytes, or with none for the opening of an account.
type claim struct {
	account *Account
	bytes   int64
	bell    run.Bell
	granted bool
}

// New returns an accountant with nothing charged.
func New(runtime run.Runtime, limits Limits) *Accountant {
	limits.Total = max(limits.Total, limits.Share)
	return &Accountant{runtime: runtime, limits: limits}
}

// OnWait takes the one function that is called whenever something starts to wait. It may use the accountant.
func (a *Accountant) OnWait(call func()) {
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.onWait = call
}

// Open returns the account of a request, waiting while the node's total is used up. The account must be closed.
func (a *Accountant) Open(ctx context.Context) (*Account, error) {
	if a == nil {
		return nil, nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.opened++
	account := &Account{accountant: a, number: a.opened}
	if a.hasRoom() {
		return account, nil
	}
	if err := a.await(ctx, account, 0); err != nil {
		return nil, err
	}
	return account, nil
}

// OpenForHolder returns an account for work that some request is waiting on. Neither the
// opening nor a charge ever waits, so the caller bounds how many are open. The account must be closed.
func (a *Accountant) OpenForHolder() *Account {
	if a == nil {
		return nil
	}
	return &Account{accountant: a, forHolder: true}
}

// Usage is a reading of an Accountant.
type Usage struct {
	Limits
	// Used is in bytes, and Waiting counts the charges and openings that wait.
	Used    int64
	Waiting int
}

// Usage returns the state of all accounts together.
func (a *Accountant) Usage() Usage {
	if a == nil {
		return Usage{}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return Usage{Limits: a.limits, Used: a.used, Waiting: len(a.claims)}
}

// hasRoom reports whether an account may be opened. What the favoured one buffers beyond
// a share is left out, or one huge document would shut out every point read. It is called under the lock.
func (a *Accountant) hasRoom() bool {
	used := a.used
	if a.favoured != nil {
		used -= max(0, a.favoured.held-a.limits.Share)
	}
	return used < a.limits.Total
}

// admits reports whether an account may grow now, and gives it the reserve if it needs that. It is called under the lock.
func (a *Accountant) admits(account *Account, bytes int64, isFirstInLine bool) bool {
	if account.forHolder || account == a.favoured || account.held+bytes <= SmallBytes {
		return true
	}
	if a.favoured != nil && account.held > a.favoured.held {
		a.favoured = account
		return true
	}
	if !isFirstInLine {
		return false
	}
	if a.favoured == nil {
		if a.used+bytes > a.limits.Total-a.limits.Share {
			a.favoured = account
		}
		return true
	}
	return a.used-a.favoured.held+bytes <= a.limits.Total-a.limits.Share
}

// await returns once the bytes are charged. It is called under the lock, which it gives up while it waits.
func (a *Accountant) await(ctx context.Context, account *Account, bytes int64) error {
	c := &claim{account: account, bytes: bytes, bell: a.runtime.NewBell()}
	place, _ := slices.BinarySearchFunc(a.claims, account.number, func(c *claim, number uint64) int { return cmp.Compare(c.account.number, number) })
	a.claims = slices.Insert(a.claims, place, c)
	a.serve()
	var err error
	for !c.granted && err == nil {
		closed, onWait := a.closed, a.onWait
		a.mu.Unlock()
		if onWait != nil {
			onWait()
		}
		err = c.bell.Wait(ctx, Patience)
		a.mu.Lock()
		if err == nil && a.closed == closed {
			err = ErrCrowded
		}
	}
	if c.granted {
		return nil
	}
	a.claims = slices.DeleteFunc(a.claims, func(other *claim) bool { return other == c })
	a.serve()
	return err
}

// serve grants the claims that can be met. It is called under the lock.
func (a *Accountant) serve() {
	if a.favoured != nil && a.used <= a.limits.Total-a.limits.Share {
		a.favoured = nil
	}
	waiting := a.claims[:0]
	for _, c := range a.claims {
		if c.bytes == 0 {
			c.granted = a.hasRoom()
		} else {
			c.granted = c.account.isClosed || a.admits(c.account, c.bytes, len(waiting) == 0)
		}
		if !c.granted {
			waiting = append(waiting, c)
			continue
		}
		c.account.add(c.bytes)
		c.bell.Ring()
	}
	clear(a.claims[len(waiting):])
	a.claims = waiting
}
