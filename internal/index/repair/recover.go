package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// roundPause also lets decisions that were made before voting stopped reach their holders.
	roundPause = time.Second
	// stuckTime is how long a shard whose voters are alive may take to go live before it is forced too.
	stuckTime = 10 * time.Second
	// forcePatience bounds the wait for forced shards to merge the surviving copies.
	forcePatience = 30 * time.Minute
)

// ErrTooSoon means that missing members may only be briefly away.
var ErrTooSoon = errors.New("nothing was changed, since the missing members may only be briefly away")

// Recover makes every shard that has lost its majority serve again, from whatever
// copies survive, and refills it from the other orderings. It first declares every
// missing store lost, which it refuses to do for one not yet gone unless insist is set.
// It may be run again, and must be after an error.
func (r *Repairer) Recover(ctx context.Context, insist bool) (status.Recovery, error) {
	if r.busy.Swap(true) {
		return status.Recovery{}, ErrBusy
	}
	defer r.busy.Store(false)
	rec := &recovery{Repairer: r, insist: insist, report: status.Recovery{Lost: []string{}, Forced: []status.Forced{}, SetAside: []status.SetAside{}}}
	err := rec.restoreMajorities(ctx)
	// Members resume by themselves a little later, should this not reach them.
	_ = r.tellAll(func(peer string) error { return r.Shards.ResumeVotes(ctx, peer) })
	if err == nil {
		err = r.Shards.Advance(ctx)
	}
	if err == nil {
		err = r.PlaceWatches(ctx)
	}
	if err == nil {
		rec.report.Check, err = r.check(ctx, true, rec.vouched)
	}
	// A run that follows a failed one forces nothing, and finds the damage that that one left.
	if len(rec.report.Forced) > 0 || rec.report.Check.Damaged > 0 {
		err = cmp.Or(err, r.BreakHistory(ctx))
	}
	if err == nil {
		err = rec.spendRemains(ctx)
	}
	rec.report.Risks = rec.risks()
	if err != nil && len(rec.report.Lost)+len(rec.report.Forced) > 0 {
		err = fmt.Errorf("%w; answers may lack quads until `recover` has been run again", err)
	}
	return rec.report, err
}

type recovery struct {
	*Repairer
	insist bool
	report status.Recovery
	// harm is the worst that befell each space.
	harm [256]harm
	// survivors and remains are what forced shards were made from.
	survivors []*survivor
	remains   []*protocol.Remains
	vouched   vouched
}

// tellAll calls every living member, and fails if one that holds shards does.
func (r *Repairer) tellAll(call func(peer string) error) error {
	members := slices.DeleteFunc(r.Shards.Roster.Members(), func(m member.Member) bool { return !m.Alive })
	errs := make([]error, len(members))
	run.Each(r.Shards.Runtime, len(members), maxAsked, func(i int) {
		if err := call(members[i].Peer); err != nil && holdsShards(members[i]) {
			errs[i] = fmt.Errorf("%w: %w", fault.ErrUnavailable, err)
		}
	})
	return errors.Join(errs...)
}

func (rec *recovery) restoreMajorities(ctx context.Context) error {
	for round, start := 0, rec.now(); ; round++ {
		inv, err := rec.takeInventory(ctx)
		if err != nil {
			return err
		}
		waited := rec.now().Sub(start)
		needsForce := func(s *protocol.Shard) bool {
			return inv.doomed(s) || !inv.serves(s) && !inv.forcing[s.Id] && waited > stuckTime
		}
		shards, gaps := rec.known()
		needed := gaps || slices.ContainsFunc(shards, needsForce)
		if !needed && !slices.ContainsFunc(shards, func(s *protocol.Shard) bool { return !inv.serves(s) }) {
			return rec.gatherFloors(ctx, inv)
		}
		// A forced shard waits for every surviving copy, so also for a member that has died since.
		if round > 0 && (needed || waited > stuckTime) {
			if err := rec.declareLost(ctx, rec.absentees(inv)); err != nil {
				return err
			}
			if err := rec.forceAll(ctx, inv, needsForce); err != nil {
				return err
			}
		}
		if waited > forcePatience {
			return fmt.Errorf("%w: some shards have not gone live within %v", fault.ErrUnavailable, forcePatience)
		}
		if err := run.Sleep(ctx, rec.Shards.Runtime, roundPause); err != nil {
			return err
		}
	}
}

func (rec *recovery) declareLost(ctx context.Context, absent []absentee) error {
	var stores []uint64
	var recent []string
	for _, a := range absent {
		stores = append(stores, a.Incarnation)
		if !a.wiped && a.silent < rec.GoneAfter() {
			recent = append(recent, fmt.Sprintf("%s, silent for %v", a.Peer, a.silent.Round(time.Second)))
		}
	}
	if len(recent) > 0 && !rec.insist {
		return fmt.Errorf("%w (%s); bring them back, wait until they have been silent for %v, or add --force if they are gone for good",
			ErrTooSoon, strings.Join(recent, "; "), rec.GoneAfter())
	}
	for _, a := range absent {
		if !slices.Contains(rec.report.Lost, a.Peer) {
			rec.report.Lost = append(rec.report.Lost, a.Peer)
		}
	}
	// This also moves the members' clocks above every stamp that survives.
	return rec.tellAll(func(peer string) error { return rec.Shards.DeclareLost(ctx, peer, stores) })
}

func (rec *recovery) forceAll(ctx context.Context, inv *inventory, needsForce func(*protocol.Shard) bool) (err error) {
	inv.remains, err = rec.listRemains(ctx, inv)
	if err != nil {
		return err
	}
	for _, space := range rec.Shards.Spaces() {
		known := rec.Shards.Maps[space]
		cover, gap := known.Cover(keyspace.Keys(space))
		for ; gap != nil; cover, gap = known.Cover(keyspace.Keys(space)) {
			if err := rec.fillGap(ctx, inv, *gap); err != nil {
				return err
			}
		}
		for _, s := range cover {
			if needsForce(s) {
				if err := rec.force(ctx, inv, s); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// fillGap narrows a gap for which no living member has a shard. The path to a
// missing zone is known. That to a missing leaf is not, unless the DHT still has
// its record, so its whole trie starts again from the root.
func (rec *recovery) fillGap(ctx context.Context, inv *inventory, gap region.Set) error {
	key := gap.Spans[0].Lo
	root := rec.Roots[slices.IndexFunc(rec.Roots, func(s *protocol.Shard) bool { return region.SpanOf(s.Region).Contains(key) })]
	if !keyspace.Of(gap.Space()).IsTrie() {
		return rec.force(ctx, inv, &protocol.Shard{Region: &protocol.Region{Lo: root.Region.Lo, Hi: root.Region.Hi, Cuts: gap.Cuts}})
	}
	known := rec.Shards.Maps[gap.Space()]
	found, _ := known.Search(ctx, gap, true)
	for _, s := range found {
		if shard.Valid(s) {
			known.Learn(s)
		}
	}
	if known.At(key) != nil {
		return nil
	}
	return rec.force(ctx, inv, &protocol.Shard{Region: root.Region, Place: root.Place})
}

// force gives a region to one member, which has a copy of it if any has. The balancer adds the other holders.
func (rec *recovery) force(ctx context.Context, inv *inventory, old *protocol.Shard) error {
	if len(inv.storage) == 0 {
		return errors.New("no storage member is alive to take the shards; start one, and run `recover` again")
	}
	holder := inv.storage[len(rec.report.Forced)%len(inv.storage)]
	var survivors []*protocol.Shard
	var latest uint64
	for _, s := range inv.shards {
		if !region.Overlap(s.Region, old.Region) {
			continue
		}
		survivors = append(survivors, s.Shard)
		if len(s.ready) > 0 && s.Generation > latest {
			latest, holder = s.Generation, s.ready[0]
		}
	}
	s, err := rec.Shards.Force(ctx, &protocol.Shard{Region: old.Region, Place: old.Place, Holders: []*protocol.Holder{holder}}, survivors, inv.remains)
	if err != nil {
		return fmt.Errorf("%w: %w", fault.ErrUnavailable, err)
	}
	inv.forcing[s.Id] = true
	rec.noteSources(inv, s, survivors)
	harm := emptied
	if held := inv.byID[old.Id]; held != nil && len(held.ready) > 0 || keptWhole(old.Region, inv.remains) {
		harm = thinned
	}
	rec.harm[shard.Space(s)] = max(rec.harm[shard.Space(s)], harm)
	forced := status.Forced{Survived: harm == thinned, Holder: holder.Peer}
	forced.Ordering, forced.Label = rec.Describe(s)
	rec.report.Forced = append(rec.report.Forced, forced)
	return nil
}
