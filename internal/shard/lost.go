package shard

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// A forced decision overrules the votes of stores that are gone. Should they
// return, they would still have their majorities, so they are declared lost
// first: no call passes between them and a node that knows. Every such node tells
// each member that it sees, and a store that hears of its own loss serves no more.
const (
	lostRecord     = "lost"
	spreadInterval = 250 * time.Millisecond
	// maxTellings bounds the attempts to tell a member, each time it comes alive.
	maxTellings = 8
)

var (
	errDeclaredLost = errors.New("`recover` has declared its store lost")
	errCallerLost   = errors.New("`recover` has declared the caller's store lost")
)

// losses is the roster, with the members whose stores are lost shown as long dead.
type losses struct {
	member.Roster
	// stores is sorted. Node.writing orders changes to it.
	stores atomic.Pointer[[]uint64]
	bell   run.Bell
}

func (l *losses) list() []uint64 { return *l.stores.Load() }

func (l *losses) has(incarnation uint64) bool {
	_, found := slices.BinarySearch(l.list(), incarnation)
	return found
}

func (l *losses) Members() []member.Member {
	members := l.Roster.Members()
	if len(l.list()) == 0 {
		return members
	}
	members = slices.Clone(members)
	for i := range members {
		if l.has(members[i].Incarnation) {
			members[i].Alive, members[i].Silent = false, math.MaxInt64
		}
	}
	return members
}

func readLost(s *store.Store) ([]uint64, error) {
	value, err := s.Record(lostRecord)
	stores := make([]uint64, len(value)/8)
	for i := range stores {
		stores[i] = binary.BigEndian.Uint64(value[8*i:])
	}
	return stores, err
}

func (n *Node) loadLosses() error {
	stores, err := readLost(n.Store)
	n.losses = &losses{Roster: n.Roster, bell: n.Runtime.NewBell()}
	n.losses.stores.Store(&stores)
	n.Roster = n.losses
	return cmp.Or(err, n.checkOwnLoss())
}

func (n *Node) checkOwnLoss() error {
	if n.IsLost(n.self.Incarnation) {
		return n.condemn(Lost, "`recover` went on without it")
	}
	return nil
}

// IsLost reports whether a store has been declared lost.
func (n *Node) IsLost(incarnation uint64) bool { return n.losses.has(incarnation) }

func (n *Node) addLost(stores []uint64) error {
	if !slices.ContainsFunc(stores, func(s uint64) bool { return !n.IsLost(s) }) {
		return nil
	}
	n.writing.Lock()
	defer n.writing.Unlock()
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(n.losses.list(), stores))))
	all = slices.DeleteFunc(all, func(s uint64) bool { return s == 0 })
	var value []byte
	for _, s := range all {
		value = binary.BigEndian.AppendUint64(value, s)
	}
	if err := n.persist(store.Record{Name: lostRecord, Value: value}); err != nil {
		return err
	}
	n.losses.stores.Store(&all)
	n.losses.bell.Ring()
	n.Changed()
	_ = n.checkOwnLoss() // the call in hand fails by Fitness
	return nil
}

// Shun returns the refusal of a call to an unfit store or from a lost one, and otherwise nil.
func (n *Node) Shun(req *protocol.Request) *protocol.Response {
	switch err := n.Fitness(); {
	case err != nil:
		return &protocol.Response{Error: err.Error()}
	case n.IsLost(req.Caller):
		return &protocol.Response{Error: errCallerLost.Error(), Verdict: &protocol.Verdict{From: n.self.Incarnation, Lost: n.losses.list()}}
	}
	return nil
}

// DeclareLost tells a member, which may be this node, that stores are lost for good.
func (n *Node) DeclareLost(ctx context.Context, peer string, stores []uint64) error {
	_, err := n.Call(ctx, peer, recoveryOp(&protocol.Recovery{Lost: stores, Clock: n.clock.highest.Load()}))
	return err
}

func recoveryOp(r *protocol.Recovery) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Recovery{Recovery: r}}
}

// spreadLoop tells each member of the losses whenever it comes alive.
func (n *Node) spreadLoop() {
	type hearer struct {
		peer        string
		incarnation uint64
		losses      int
	}
	tellings := map[hearer]int{}
	for pause := time.Duration(0); n.losses.bell.Wait(n.life, pause) == nil; {
		lost := n.losses.list()
		if pause = spreadInterval; len(lost) == 0 {
			pause = time.Hour
			continue
		}
		var due []hearer
		alive := map[hearer]bool{}
		for _, m := range n.losses.Roster.Members() {
			h := hearer{m.Peer, m.Incarnation, len(lost)}
			if alive[h] = m.Alive; m.Alive && m.Peer != n.Peer && tellings[h] < maxTellings {
				due = append(due, h)
			}
		}
		maps.DeleteFunc(tellings, func(h hearer, _ int) bool { return !alive[h] })
		errs := make([]error, len(due))
		run.Each(n.Runtime, len(due), 16, func(i int) { errs[i] = n.DeclareLost(n.life, due[i].peer, lost) })
		for i, h := range due {
			if tellings[h]++; errs[i] == nil {
				tellings[h] = maxTellings
			}
		}
	}
}
