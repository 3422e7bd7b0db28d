package fitness

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// LostRecord names the store's record of the stores that have been declared lost.
const LostRecord = "lost"

var errCallerLost = errors.New("`recover` has declared the caller's store lost")

// losses is the roster, with the members whose stores are lost shown as long dead.
type losses struct {
	member.Roster
	// stores is sorted. changing orders changes to it.
	stores   atomic.Pointer[[]uint64]
	changing sync.Mutex
	bell     run.Bell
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
	value, err := s.Record(LostRecord)
	stores := make([]uint64, len(value)/8)
	for i := range stores {
		stores[i] = binary.BigEndian.Uint64(value[8*i:])
	}
	return stores, err
}

// LoadLosses reads which stores have been declared lost, and fails if this is one.
func (g *Guard) LoadLosses() error {
	stores, err := readLost(g.store)
	g.losses.stores.Store(&stores)
	return cmp.Or(err, g.checkOwnLoss())
}

func (g *Guard) checkOwnLoss() error {
	if g.IsLost(g.Self.Incarnation) {
		return g.Condemn(Lost, "`recover` went on without it")
	}
	return nil
}

// IsLost reports whether a store has been declared lost.
func (g *Guard) IsLost(incarnation uint64) bool { return g.losses.has(incarnation) }

// LostStores returns the stores that have been declared lost, in order. The caller must not change them.
func (g *Guard) LostStores() []uint64 { return g.losses.list() }

// AwaitLosses returns once more stores have been declared lost, or after the timeout. It fails when the node stops.
func (g *Guard) AwaitLosses(timeout time.Duration) error { return g.losses.bell.Wait(g.Life, timeout) }

// RosterWithLosses returns the roster that the Guard was made with, showing the members whose stores are lost as long dead.
func (g *Guard) RosterWithLosses() member.Roster { return g.losses }

// AnnouncedMembers returns the members as they announce themselves, so that one whose store is lost may be alive.
func (g *Guard) AnnouncedMembers() []member.Member { return g.losses.Roster.Members() }

// AddLost durably declares stores lost. If this node's is among them, it is condemned.
func (g *Guard) AddLost(stores []uint64) error {
	if !slices.ContainsFunc(stores, func(s uint64) bool { return !g.IsLost(s) }) {
		return nil
	}
	g.losses.changing.Lock()
	defer g.losses.changing.Unlock()
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(g.losses.list(), stores))))
	all = slices.DeleteFunc(all, func(s uint64) bool { return s == 0 })
	var value []byte
	for _, s := range all {
		value = binary.BigEndian.AppendUint64(value, s)
	}
	if err := g.Persist(store.Record{Name: LostRecord, Value: value}); err != nil {
		return err
	}
	g.losses.stores.Store(&all)
	g.losses.bell.Ring()
	g.Changed()
	_ = g.checkOwnLoss() // the call in hand fails by Fitness
	return nil
}

// Shun returns the refusal of a call to an unfit store or from a lost one, and otherwise nil.
func (g *Guard) Shun(req *protocol.Request) *protocol.Response {
	switch err := g.Fitness(); {
	case err != nil:
		return &protocol.Response{Error: err.Error()}
	case g.IsLost(req.Caller):
		return &protocol.Response{Error: errCallerLost.Error(), Verdict: &protocol.Verdict{From: g.Self.Incarnation, Lost: g.losses.list()}}
	}
	return nil
}
