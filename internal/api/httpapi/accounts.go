package httpapi

import (
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/memory"
)

// wantedMemory completes "another request was waiting for".
const wantedMemory = "the memory that it held"

// accounts are those that the server's requests have with the node's accountant. While any
// request of the node waits for memory, those whose clients have stalled give way, one at a time.
type accounts struct {
	accountant *memory.Accountant

	mu       sync.Mutex
	open     map[*exchange]*memory.Account
	sweeping bool
}

func newAccounts(accountant *memory.Accountant) *accounts {
	a := &accounts{accountant: accountant, open: map[*exchange]*memory.Account{}}
	accountant.OnWait(a.startSweeping)
	return a
}

// account returns the request's account, which it opens at the first call. That waits while the node has no memory to spare.
func (x *exchange) account() (*memory.Account, error) {
	a := x.accounts
	a.mu.Lock()
	account := a.open[x]
	a.mu.Unlock()
	if account != nil {
		return account, nil
	}
	account, err := a.accountant.Open(x.ctx)
	if account == nil {
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.open[x] = account
	return account, nil
}

// leave closes a request's account, if it has one. It may be called on nil.
func (a *accounts) leave(x *exchange) {
	if a == nil {
		return
	}
	a.mu.Lock()
	account := a.open[x]
	delete(a.open, x)
	a.mu.Unlock()
	account.Close()
}

func (a *accounts) startSweeping() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.sweeping {
		a.sweeping = true
		time.AfterFunc(sweepPause, a.sweep)
	}
}

// sweep repeats itself for as long as anything waits.
func (a *accounts) sweep() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.sweeping = a.accountant.Usage().Waiting > 0
	if a.sweeping {
		a.displaceLongestStalled()
		time.AfterFunc(sweepPause, a.sweep)
	}
}

func (a *accounts) displaceLongestStalled() {
	var longest *exchange
	var length time.Duration
	for x, account := range a.open {
		if x.displaced() != nil || account.IsSmall() {
			continue
		}
		if stalled := x.stalledFor(); stalled > length {
			longest, length = x, stalled
		}
	}
	if longest != nil {
		longest.giveWay(length, wantedMemory)
	}
}
