package charter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// record names the store's record of the member's edition.
	record = "charter"
	// tick is how often a Keeper looks whether it lags, which takes no call.
	tick = time.Second
	// maxSources bounds the members that are asked for an edition before the register is.
	maxSources = 3
	// catchUpPatience is how long a write waits for an edition that it has heard of.
	catchUpPatience = 15 * time.Second
)

// Parts are those of its node that a Keeper uses.
type Parts struct {
	*local.Env
	Store     *store.Store
	Clock     *clock.Clock
	Guard     *fitness.Guard
	Calls     *quorum.Client
	Registers *register.Registers
	// Key is that of the register.
	Key []byte
	// Proclaim returns once an edition is in force.
	Proclaim func(ctx context.Context, edition uint64) error
}

// Keeper is one member's copy of the charter. It is safe for concurrent use.
type Keeper struct {
	parts   Parts
	current atomic.Pointer[Charter]

	// mu orders the editions that are taken, and guards watchers.
	mu       sync.Mutex
	watchers []func(*Charter)
}

// New returns a Keeper. Load it before use, and then Run it.
func New(parts Parts) *Keeper {
	k := &Keeper{parts: parts}
	k.current.Store(&Charter{})
	return k
}

// Load reads the member's edition from its store.
func (k *Keeper) Load() error {
	value, err := k.parts.Store.Record(record)
	if err != nil {
		return err
	}
	c, err := parse(value)
	if err == nil {
		k.current.Store(c)
	}
	return err
}

// Current returns the latest edition that this member has.
func (k *Keeper) Current() *Charter { return k.current.Load() }

// Watch has a function called with each later edition. The function must not block, nor call Watch.
func (k *Keeper) Watch(changed func(*Charter)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.watchers = append(k.watchers, changed)
}

// take keeps an agreed edition, unless the member has a later one.
func (k *Keeper) take(c *Charter) error {
	if c.Edition <= k.Current().Edition {
		return nil
	}
	value, err := proto.Marshal(c.wire)
	if err == nil {
		err = k.replace(c, value)
	}
	if err != nil {
		return err
	}
	return k.parts.Guard.Sync()
}

func (k *Keeper) replace(c *Charter, value []byte) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if c.Edition <= k.Current().Edition {
		return nil
	}
	if err := k.parts.Clock.HearEdition(c.Edition); err != nil {
		return err
	}
	if err := k.parts.Store.SetRecords(store.Record{Name: record, Value: value}); err != nil {
		return err
	}
	k.current.Store(c)
	for _, changed := range k.watchers {
		changed(c)
	}
	return nil
}

// Serve takes another member's offer, or answers its question.
func (k *Keeper) Serve(exchange *protocol.CharterExchange) (*protocol.Charter, error) {
	if exchange.GetOffer() != nil {
		return nil, k.takeWire(exchange.Offer)
	}
	if c := k.Current(); c.Edition > exchange.GetKnown() {
		return c.wire, nil
	}
	return nil, nil
}

func (k *Keeper) takeWire(wire *protocol.Charter) error {
	c, err := of(wire)
	if err != nil {
		return err
	}
	return k.take(c)
}

func exchangeOp(exchange *protocol.CharterExchange) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Charter{Charter: exchange}}
}

// Run keeps the member's edition up to date, until the node stops.
func (k *Keeper) Run() {
	var unsettled uint64
	for ctx := k.parts.Life; run.Sleep(ctx, k.parts.Runtime, tick) == nil; {
		err := k.fetch(ctx)
		// An edition that its author has not offered in a whole tick may have been agreed all the same.
		seen := k.accepted()
		if seen > k.Current().Edition && seen == unsettled {
			err = errors.Join(err, k.reread(ctx))
		}
		unsettled = seen
		if err != nil && ctx.Err() == nil {
			k.parts.Logger.Debug("the swarm's charter cannot be brought up to date just now", "cause", err)
		}
	}
}

// accepted returns the edition in this node's copy of the register, or 0.
func (k *Keeper) accepted() uint64 {
	e, _ := k.parts.Store.Get(logkey.Value(k.parts.Key)) // damage ends the node's service anyway
	c, err := parse(e.Value)
	if err != nil {
		return 0
	}
	return c.Edition
}

// fetch gets a later edition from the members that announce one. If the node has heard of a still later one, it reads the register.
func (k *Keeper) fetch(ctx context.Context) error {
	p := k.parts
	var sources []string
	for _, m := range p.Roster.Members() {
		if m.Alive && m.Peer != p.Peer && m.Load.GetEdition() > k.Current().Edition && p.Calls.Believes(m.Peer) {
			sources = append(sources, m.Peer)
		}
	}
	var failure error
	for range min(len(sources), maxSources) {
		i := int(p.Runtime.Random() % uint64(len(sources)))
		resp, err := p.Calls.Call(ctx, sources[i], exchangeOp(&protocol.CharterExchange{Known: k.Current().Edition}))
		if err == nil {
			err = k.takeWire(resp.Charter)
		}
		if err == nil && !k.lags() {
			return nil
		}
		failure, sources = err, slices.Delete(sources, i, i+1)
	}
	if k.lags() {
		return k.reread(ctx)
	}
	return failure
}

func (k *Keeper) lags() bool { return k.Current().Edition < k.parts.Clock.Edition() }

// CatchUp returns an edition that is no older than any that the node had heard of.
func (k *Keeper) CatchUp(ctx context.Context) (*Charter, error) {
	heard, began := k.parts.Clock.Edition(), k.parts.Runtime.Now()
	for k.Current().Edition < heard {
		err := k.fetch(ctx)
		if k.Current().Edition >= heard {
			break
		}
		if !run.Within(k.parts.Runtime, began, catchUpPatience) {
			return nil, errors.Join(fmt.Errorf("%w: the swarm's settings have changed, and no member in reach has the new ones", fault.ErrUnavailable), err)
		}
		if err := run.Sleep(ctx, k.parts.Runtime, tick/4); err != nil {
			return nil, err
		}
	}
	return k.Current(), nil
}
