// Package recovery brings back shards that have lost their majority for good. Only `triplemesh recover` starts it.
//
// Such a shard can never vote on its successors, so they are forced on it, in four steps:
//
//  1. The missing stores are declared lost, and every member is told, so that they cannot come back with their majorities.
//  2. Each member lists its copies, and stops voting for a while so that the list stays true.
//  3. A forced decision seals the surviving copies, and makes a shard with one holder and a generation above all of theirs.
//  4. That holder merges the survivors, and then the remains: stores that were set aside as rolled back or damaged.
//
// This is the one way in which acknowledged writes can be lost: the new shard has only what those had.
//
// Its invariants:
//
//   - A forced shard goes live only once every holder of its predecessors has learned the decision or is declared lost.
//   - An entry in the remains is left out if a surviving copy has a floor above it, since it may have been deleted since.
//   - Remains never vote, and are taken in at most once.
package recovery

import (
	"slices"
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/pull"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/protocol"
)

// Recoverer is one node's part in recovery, both as the node that leads it and as a member. It is safe for concurrent use.
type Recoverer struct {
	*local.Env
	clock   *clock.Clock
	guard   *fitness.Guard
	table   *copies.Table
	calls   *quorum.Client
	router  *route.Router
	puller  *pull.Puller
	watches *watch.Watches
	shelf   fitness.Shelf

	// pausedUntil is the time, in nanoseconds since 1970, up to which the node does not vote.
	pausedUntil atomic.Int64
}

// New returns a Recoverer, whose remains are those on the shelf.
func New(
	env *local.Env, clock *clock.Clock, guard *fitness.Guard, table *copies.Table,
	calls *quorum.Client, router *route.Router, puller *pull.Puller, watches *watch.Watches, shelf fitness.Shelf,
) *Recoverer {
	return &Recoverer{
		Env: env, clock: clock, guard: guard, table: table, calls: calls, router: router, puller: puller, watches: watches, shelf: shelf,
	}
}

func recoveryOp(r *protocol.Recovery) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Recovery{Recovery: r}}
}

// Serve does what the node that leads a recovery asks.
func (rc *Recoverer) Serve(r *protocol.Recovery) (*protocol.Inventory, error) {
	if err := rc.clock.Hear(r.GetClock(), clock.MaxNudge); err != nil {
		return nil, err
	}
	if err := rc.spendOwn(r.GetSpent()); err != nil {
		return nil, err
	}
	if r.GetRemains() {
		return rc.listRemains()
	}
	if r.GetResume() {
		rc.pausedUntil.Store(0)
	}
	if err := rc.guard.AddLost(r.GetLost()); err != nil || !r.GetInventory() {
		return nil, err
	}
	rc.pausedUntil.Store(rc.Runtime.Now().Add(votePause).UnixNano())
	items, more := rc.table.Inventory(r.After, inventoryPage)
	page := &protocol.Inventory{More: more}
	for _, item := range items {
		page.Items = append(page.Items, item.Inventory_Item)
		d := item.EndedBy
		if item.Standing == meta.Pending {
			d = rc.router.OriginOf(item.Shard.Id)
		}
		if d != nil && !slices.Contains(page.Decisions, d) {
			page.Decisions = append(page.Decisions, d)
		}
	}
	return page, nil
}
