// Package fitness decides whether a node's store may still vote and serve.
//
// Quorums are only as good as their members' memories. A store that has forgotten what it acknowledged could
// help a second majority to contradict the first. So a Guard condemns the store, for good, on the first sign that it
// has gone back in time, is damaged, belongs to another node or has been declared lost.
//
// Going back in time is found by ages. Each store counts its syncs, and remembers which run of its node made each.
// Calls and replies tell that age, and the other side remembers it and shows it back from then on. A store that is
// shown an age which is not in its history is a backup, or the twin of another store.
//
// Losses come from recovery, which overrules the votes of stores that are gone. Should those return, they would still
// have their majorities, so they are declared lost first, and no call passes between them and a node that knows.
//
// Its invariants:
//
//   - Whatever is acknowledged to another node has passed through Guard.Sync, and so has made the store older.
//   - An age is told only once it is durable, so a crash never takes one back.
//   - A store serves and makes no call but the roll call until the members in reach have had their say on it.
//   - A condemned store stays so.
package fitness

import (
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// Guard watches over one store. It is safe for concurrent use.
type Guard struct {
	*local.Env
	store     *store.Store
	ephemeral bool
	sighted   run.Bell
	condemned func(*Unfit)

	unfit  atomic.Pointer[Unfit]
	ages   ages
	losses *losses
	// telling is set once the roll call has asked the members, and passed once it has told them of this run.
	telling, passed atomic.Bool
	probation       atomic.Bool
}

// New returns the Guard of a store. Call LoadLosses and LoadAges before use. An ephemeral store does not
// outlast its node, so it has no past to be checked. sighted rings when there are ages for SaveSightings to save.
// condemned hears, once, that the store is unfit.
func New(env *local.Env, s *store.Store, ephemeral bool, sighted run.Bell, condemned func(*Unfit)) *Guard {
	g := &Guard{Env: env, store: s, ephemeral: ephemeral, sighted: sighted, condemned: condemned}
	g.losses = &losses{Roster: env.Roster, bell: env.Runtime.NewBell()}
	g.passed.Store(ephemeral)
	return g
}

// Fitness returns nil, or an *Unfit.
func (g *Guard) Fitness() error {
	if unfit := g.unfit.Load(); unfit != nil {
		return unfit
	}
	if damage := g.store.Damage(); damage != nil {
		return g.Condemn(Damaged, damage.Error())
	}
	return nil
}

// Condemn ends the store's service, and returns the first reason that there was to.
func (g *Guard) Condemn(cause Cause, detail string) error {
	if unfit := (&Unfit{cause, detail}); g.unfit.CompareAndSwap(nil, unfit) {
		g.Logger.Error("this node stops voting and serving", "because", unfit)
		g.condemned(unfit)
	}
	return g.unfit.Load()
}

// LogTrouble warns of an error in background work, unless it is nil or comes of the node's stopping or being unfit.
func (g *Guard) LogTrouble(doing string, err error) {
	if err != nil && g.Life.Err() == nil && g.Fitness() == nil {
		g.Logger.Warn(doing, "error", err)
	}
}

// Persist changes records, all or none, and makes them durable.
func (g *Guard) Persist(records ...store.Record) error {
	if err := g.store.SetRecords(records...); err != nil {
		return err
	}
	return g.Sync()
}
