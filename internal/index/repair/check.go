package repair

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	pollPause = 250 * time.Millisecond
	// writePatience bounds the wait for the writes under way to finish.
	writePatience = 10 * time.Minute
	// maxMendings bounds the rounds of mending. One passes over a quad whose shard moves at that moment, since a move may leave a tombstone that looks like a write.
	maxMendings = 3
)

// Check reads every copy of every shard, and compares the copies and the
// orderings. With mend set it makes them agree, and then checks again.
//
// Holders first sum up their entries by bucket. The entries of buckets whose sums
// differ are then listed, and each that is amiss is looked up again after the
// writes under way have finished. Only what stays amiss is damage.
func (r *Repairer) Check(ctx context.Context, mend bool) (status.Check, error) {
	if r.busy.Swap(true) {
		return status.Check{}, ErrBusy
	}
	defer r.busy.Store(false)
	return r.check(ctx, mend, vouched{})
}

func (r *Repairer) check(ctx context.Context, mend bool, v vouched) (status.Check, error) {
	report, err := r.checkOrderings(ctx, mend, v)
	if err == nil {
		err = r.checkSecondary(ctx, &report, mend && report.Damaged > 0 || len(v.forced) > 0)
	}
	return report, err
}

func (r *Repairer) checkOrderings(ctx context.Context, mend bool, v vouched) (status.Check, error) {
	first := &audit{Repairer: r, vouched: v}
	if mend {
		first.report.Mending = &status.Mending{}
	}
	if err := first.run(ctx); err != nil || !mend || first.report.Damaged == 0 {
		return first.report, err
	}
	for mendings := 1; ; mendings++ {
		after := &audit{Repairer: r}
		err := after.run(ctx)
		if err == nil && after.report.Damaged > 0 && mendings < maxMendings {
			again := &audit{Repairer: r, vouched: v, report: status.Check{Mending: first.report.Mending}}
			err = again.run(ctx)
			if err == nil {
				continue
			}
		}
		report := after.report
		report.Damaged, report.Examples, report.Mending = first.report.Damaged, first.report.Examples, first.report.Mending
		report.Mending.Left = after.report.Damaged
		return report, err
	}
}

// audit is one check.
type audit struct {
	*Repairer
	report  status.Check
	vouched vouched
	// unrecounted are the shards whose holders have yet to correct their tallies.
	unrecounted []*protocol.Shard
}

func (a *audit) run(ctx context.Context) error {
	a.report.Examples = []string{}
	differs, err := a.compareSums(ctx)
	if err != nil {
		return err
	}
	if slices.Contains(differs[:], true) {
		if err := a.awaitWrites(ctx); err != nil {
			return err
		}
		again, err := a.compareSums(ctx)
		if err != nil {
			return err
		}
		var ranges []hashRange
		for b := range uint64(buckets) {
			if differs[b] && again[b] {
				ranges = append(ranges, hashRange{b << (64 - bucketBits), (b+1)<<(64-bucketBits) - 1})
			}
		}
		if err := a.examine(ctx, ranges); err != nil {
			return err
		}
	}
	a.report.Agree = a.report.Damaged == 0 && len(a.report.Unread) == 0
	return a.recount(ctx)
}

// recount comes late, since holders that see their tallies differ mend each other, unreported.
func (a *audit) recount(ctx context.Context) error {
	shards := a.unrecounted
	a.unrecounted = nil
	return a.Shards.Recount(ctx, shards)
}

// compareSums reports, for each bucket, whether copies or orderings differ in it.
func (a *audit) compareSums(ctx context.Context) (differs [buckets]bool, err error) {
	a.report.Shards, a.report.Copies, a.unrecounted = 0, 0, nil
	unread := map[string]error{}
	bySpace := map[byte]*sums{}
	for _, space := range a.Shards.Spaces() {
		bySpace[space] = &sums{}
		err := a.Shards.ReadCopies(ctx, keyspace.Keys(space), []byte(SumProgram), func(c shard.Copies) error {
			a.report.Shards, a.unrecounted = a.report.Shards+1, append(a.unrecounted, c.Shard)
			var first *sums
			for h, output := range c.Outputs {
				holder := c.Shard.Holders[h]
				if output.Err != nil {
					if !a.isGivenUp(holder) {
						unread[holder.Peer] = output.Err
					}
					continue
				}
				s, err := readSums(output.Pages)
				if err != nil {
					return err
				}
				a.report.Copies++
				if first == nil {
					first = s
				}
				for b := range buckets {
					differs[b] = differs[b] || s.Quads[b] != first.Quads[b] || s.Records[b] != first.Records[b]
				}
			}
			bySpace[space].add(first)
			return nil
		})
		if err != nil {
			return differs, err
		}
	}
	subjects := bySpace[keyspace.SPO]
	for _, space := range keyspace.Orderings() {
		want := &subjects.Quads
		if space.Check == keyspace.HasStringQuads {
			want = &subjects.Strings
		}
		for b := range buckets {
			differs[b] = differs[b] || bySpace[space.Letter].Quads[b] != want[b]
		}
	}
	a.report.Quads, a.report.Unread = subjects.QuadCount, []string{}
	for _, peer := range slices.Sorted(maps.Keys(unread)) {
		a.report.Unread = append(a.report.Unread, fmt.Sprintf("%s: %v", peer, unread[peer]))
	}
	return differs, nil
}

// isGivenUp holds for a store that nobody will read again: one that is declared lost, or whose member has a new one.
func (r *Repairer) isGivenUp(h *protocol.Holder) bool {
	replaced := func(m member.Member) bool { return m.Peer == h.Peer && m.Alive && m.Incarnation != h.Incarnation }
	return r.Shards.IsLost(h.Incarnation) || slices.ContainsFunc(r.Shards.Roster.Members(), replaced)
}

// awaitWrites returns once the writes that are committed now have finished.
func (r *Repairer) awaitWrites(ctx context.Context) error {
	var awaited map[string]bool
	for deadline := r.now().Add(writePatience); ; {
		unfinished := map[string]bool{}
		cursor := r.Shards.NewSession().Read([]byte(VersionProgram), nil, keyspace.Keys(shard.LogSpace))
		for more := true; more; {
			pages, err := cursor.Next(ctx)
			more = len(pages) > 0
			if err == nil {
				err = unpack(pages, func(e store.Entry) {
					if e.Version.Live() && shard.IsCommitRecord(e.Key) && (awaited == nil || awaited[string(e.Key)]) {
						unfinished[string(e.Key)] = true
					}
				})
			}
			if err != nil {
				return err
			}
		}
		awaited = unfinished
		if len(awaited) == 0 {
			return nil
		}
		if r.now().After(deadline) {
			return fmt.Errorf("%w: %d writes have not finished within %v", fault.ErrUnavailable, len(awaited), writePatience)
		}
		if err := run.Sleep(ctx, r.Shards.Runtime, pollPause); err != nil {
			return err
		}
	}
}
