package httpapi

import (
	"math"
	"net/http"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/memory"
)

const (
	// wantedMemory completes "another request was waiting for".
	wantedMemory = "the memory that it held"
	// memoryPatience is how long a request waits for memory before a caller that holds much more gives way.
	memoryPatience = time.Second
)

// accounts are those that the server's requests have with the node's accountant. While any request of the node waits
// for memory, others give way, one at a time: first those whose clients have stalled, and then the largest
// query of a caller that holds over twice as much as one who waits.
type accounts struct {
	accountant *memory.Accountant

	mu       sync.Mutex
	open     map[*exchange]*accountUse
	sweeping bool
}

// accountUse is what is known of one request's memory.
type accountUse struct {
	// account is nil until it has been opened, and opening says that the request waits for that.
	account *memory.Account
	opening bool
	// isQuery says that the request only reads, so nothing is lost if it gives way.
	isQuery bool
	// waitingSince is when a sweep first found it waiting, or zero.
	waitingSince time.Time
}

func newAccounts(accountant *memory.Accountant) *accounts {
	a := &accounts{accountant: accountant, open: map[*exchange]*accountUse{}}
	accountant.OnWait(a.startSweeping)
	return a
}

// account returns the request's account, which it opens at the first call. That waits while the node has no memory to spare.
func (x *exchange) account() (*memory.Account, error) {
	a := x.accounts
	a.mu.Lock()
	use := a.useOf(x)
	account := use.account
	use.opening = account == nil
	a.mu.Unlock()
	if account != nil {
		return account, nil
	}
	account, err := a.accountant.Open(x.ctx)
	a.mu.Lock()
	defer a.mu.Unlock()
	use.account, use.opening = account, false
	return account, err
}

// useOf needs mu.
func (a *accounts) useOf(x *exchange) *accountUse {
	if a.open[x] == nil {
		a.open[x] = new(accountUse)
	}
	return a.open[x]
}

// mayGiveWay marks a request as a query.
func (a *accounts) mayGiveWay(x *exchange) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.useOf(x).isQuery = true
}

// leave closes a request's account, if it has one.
func (a *accounts) leave(x *exchange) {
	a.mu.Lock()
	account := a.useOf(x).account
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
	if !a.sweeping {
		for _, use := range a.open {
			use.waitingSince = time.Time{}
		}
		return
	}
	if !a.displaceLongestStalled() {
		a.displaceGreediest()
	}
	time.AfterFunc(sweepPause, a.sweep)
}

func (a *accounts) displaceLongestStalled() (found bool) {
	var longest *exchange
	var length time.Duration
	for x, use := range a.open {
		if x.displaced() != nil || use.account.IsSmall() {
			continue
		}
		if stalled := x.stalledFor(); stalled > length {
			longest, length = x, stalled
		}
	}
	if longest != nil {
		longest.giveWay(length, wantedMemory)
	}
	return longest != nil
}

func (a *accounts) displaceGreediest() {
	held, starved := map[party]int64{}, map[party]bool{}
	for x, use := range a.open {
		if x.displaced() != nil && !use.account.IsSmall() {
			return // its memory is about to come free
		}
		who := partyOf(x.caller)
		held[who] += use.account.Held()
		switch {
		case !use.opening && !use.account.IsWaiting():
			use.waitingSince = time.Time{}
		case use.waitingSince.IsZero():
			use.waitingSince = time.Now()
		case time.Since(use.waitingSince) >= memoryPatience:
			starved[who] = true
		}
	}
	least := int64(math.MaxInt64)
	for who := range starved {
		least = min(least, held[who])
	}
	var largest *exchange
	var size int64 = memory.SmallBytes
	for x, use := range a.open {
		if who := partyOf(x.caller); who != "" && use.isQuery && held[who]/2 > least && use.account.Held() > size {
			largest, size = x, use.account.Held()
		}
	}
	if largest != nil {
		largest.displace(func() error {
			return api.Errorf(http.StatusTooManyRequests, "this query gave way: its caller held over its share of the node's memory, and another caller was waiting for that")
		})
	}
}
