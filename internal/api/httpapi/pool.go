package httpapi

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// turnPatience is how long a request waits for its share of a pool before it is refused.
	turnPatience = 10 * time.Second
	// sweepPause is how often a pool looks for stalled clients, while requests wait for it.
	sweepPause = 100 * time.Millisecond
)

// pool shares out something of which the server has a limited amount. While a
// request waits for it, those whose clients have stalled give way, the longest
// stalled first and no more of them than it takes.
type pool struct {
	// what completes "another request was waiting for".
	what    string
	refusal error
	// queues has a request wait for any holder. Otherwise it waits only for
	// those that wait for their clients, as the rest need not end soon.
	queues bool

	mu       sync.Mutex
	free     int64
	shares   map[*exchange]*share
	claims   []*claim
	sweeping bool
}

// share is what one request holds.
type share struct {
	holder    *exchange
	amount    int64
	givingWay bool
}

// claim is a wait for more.
type claim struct {
	claimant *exchange
	amount   int64
	verdict  chan error
}

// take adds to a request's share, which it keeps until leave.
func (p *pool) take(x *exchange, amount int64) error {
	c := p.grantOrQueue(x, amount)
	if c == nil {
		return nil
	}
	select {
	case err := <-c.verdict:
		return err
	case <-x.ctx.Done():
		return p.withdraw(c, x.ctx.Err())
	case <-time.After(turnPatience):
		return p.withdraw(c, p.refusal)
	}
}

// grantOrQueue returns nil if there is no need to wait.
func (p *pool) grantOrQueue(x *exchange, amount int64) *claim {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.grant(x, amount) {
		return nil
	}
	c := &claim{x, amount, make(chan error, 1)}
	p.claims = append(p.claims, c)
	if !p.sweeping {
		p.sweep()
	}
	return c
}

func (p *pool) grant(x *exchange, amount int64) bool {
	if amount > p.free {
		return false
	}
	if p.shares == nil {
		p.shares = map[*exchange]*share{}
	}
	if p.shares[x] == nil {
		p.shares[x] = &share{holder: x}
	}
	p.shares[x].amount += amount
	p.free -= amount
	return true
}

// withdraw returns the reason, unless the claim has been decided meanwhile.
func (p *pool) withdraw(c *claim, reason error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.claims, c)
	if i < 0 {
		return <-c.verdict
	}
	p.claims = slices.Delete(p.claims, i, i+1)
	return reason
}

// leave passes a request's share, if it has one, to those that have waited longest.
func (p *pool) leave(x *exchange) {
	p.mu.Lock()
	defer p.mu.Unlock()
	held := p.shares[x]
	if held == nil {
		return
	}
	delete(p.shares, x)
	p.free += held.amount
	p.claims = slices.DeleteFunc(p.claims, func(c *claim) bool {
		granted := p.grant(c.claimant, c.amount)
		if granted {
			c.verdict <- nil
		}
		return granted
	})
}

// sweep makes room for the claims, and repeats itself while there are any. It needs mu.
func (p *pool) sweep() {
	p.sweeping = len(p.claims) > 0
	if !p.sweeping {
		return
	}
	for short := p.displaceStalled(); !p.queues && short > 0 && len(p.claims) > 0; {
		last := len(p.claims) - 1
		p.claims[last].verdict <- p.refusal
		short -= p.claims[last].amount
		p.claims = slices.Delete(p.claims, last, last+1)
	}
	time.AfterFunc(sweepPause, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.sweep()
	})
}

// displaceStalled returns how much the claims would still lack if every holder
// that now waits for its client turned out to be stalled.
func (p *pool) displaceStalled() (short int64) {
	short = -p.free
	for _, c := range p.claims {
		short += c.amount
	}
	var undecided int64
	stalls := map[*share]time.Duration{}
	for _, held := range p.shares {
		if held.givingWay {
			short -= held.amount
		} else if held.holder.waitsForClient() {
			undecided += held.amount
			if length := held.holder.stalledFor(); length > 0 {
				stalls[held] = length
			}
		}
	}
	lacking := short - undecided
	for _, held := range slices.SortedFunc(maps.Keys(stalls), func(a, b *share) int { return cmp.Compare(stalls[b], stalls[a]) }) {
		if short <= 0 {
			break
		}
		held.holder.giveWay(stalls[held], p.what)
		held.givingWay = true
		short -= held.amount
	}
	return lacking
}
