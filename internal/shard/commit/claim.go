package commit

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// demand is the keys that a step of a write concerns, whichever shards have them.
type demand struct {
	// entries are packed, and no key is in two batches.
	entries       [][]byte
	writes, reads []region.Set
	// heard are keys whose shards need only answer.
	heard []region.Set
}

func (d *demand) add(more demand) {
	d.entries, d.writes = append(d.entries, more.entries...), append(d.writes, more.writes...)
	d.reads, d.heard = append(d.reads, more.reads...), append(d.heard, more.heard...)
}

func (d *demand) isEmpty() bool {
	return len(d.entries)+len(d.writes)+len(d.reads)+len(d.heard) == 0
}

// claim is the part of a demand that lies in one shard. It has at most one batch of entries.
type claim struct {
	shard *protocol.Shard
	demand
}

// part returns all of a claim as part of a call.
func (c *claim) part() *protocol.Part {
	part := &protocol.Part{Shard: c.shard.Id, Writes: spansOf(c.writes), Spans: spansOf(c.reads)}
	if len(c.entries) > 0 {
		part.Entries = c.entries[0]
	}
	return part
}

func spansOf(sets []region.Set) []*protocol.Span {
	if len(sets) == 0 {
		return nil
	}
	var spans []region.Span
	for _, set := range sets {
		spans = append(spans, set.Spans...)
	}
	return region.Union(spans).Wire()
}

// address divides a demand among the shards that are known to hold it now.
func (co *Coordinator) address(ctx context.Context, d demand) ([]*claim, error) {
	parcels, err := co.Sender.Readdress(ctx, d.entries)
	if err != nil {
		return nil, err
	}
	var claims []*claim
	byShard := map[uint64]*claim{}
	claimOf := func(s *protocol.Shard) *claim {
		if byShard[s.Id] == nil {
			byShard[s.Id] = &claim{shard: s}
			claims = append(claims, byShard[s.Id])
		}
		return byShard[s.Id]
	}
	for _, p := range parcels {
		c := claimOf(p.Shard)
		c.entries = append(c.entries, p.Entries)
	}
	for kind, sets := range [...][]region.Set{d.writes, d.reads, d.heard} {
		for _, set := range sets {
			cover, err := co.Router.Cover(ctx, set, nil)
			if err != nil {
				return nil, err
			}
			for _, s := range cover {
				if share := set.Within(s.Region); len(share.Spans) > 0 {
					c := claimOf(s)
					shares := [...]*[]region.Set{&c.writes, &c.reads, &c.heard}[kind]
					*shares = append(*shares, share)
				}
			}
		}
	}
	return claims, nil
}

// step is a question about each shard of a demand.
type step struct {
	// question lacks its shards and parts.
	question quorum.Question
	// part, unless nil, returns what to send beside the shard's ID.
	part func(*claim) *protocol.Part
	// take, unless nil, gets the answers of a live majority, and reports whether the shard must be asked again.
	take func(*claim, *quorum.Result) (again bool)
	// failed, unless nil, gets the answers of each other shard.
	failed func(*quorum.Result)
	// done, unless nil, reports whether to stop before any shard is asked again.
	done func() bool
}

// untilMajorities takes a step, and follows successions until a live majority of each shard has answered.
func (co *Coordinator) untilMajorities(ctx context.Context, d demand, s step) error {
	for wait := co.Router.NewRetry(); !d.isEmpty(); {
		claims, err := co.address(ctx, d)
		if err != nil {
			return err
		}
		q, parts := s.question, make([]*protocol.Part, len(claims))
		for i, c := range claims {
			q.Shards, parts[i] = append(q.Shards, c.shard), &protocol.Part{Shard: c.shard.Id}
			if s.part != nil {
				parts[i] = s.part(c)
			}
		}
		q.Part = func(i, _ int) *protocol.Part { return parts[i] }
		results, err := co.Calls.Ask(ctx, q)
		if err != nil {
			return err
		}
		var failed []*quorum.Result
		d = demand{}
		for i, o := range results {
			co.Router.NoteDecision(o.Decision())
			switch {
			case !o.MostLive():
				failed = append(failed, o)
				d.add(claims[i].demand)
				if s.failed != nil {
					s.failed(o)
				}
			case s.take != nil && s.take(claims[i], o):
				d.add(claims[i].demand)
			}
		}
		if s.done != nil && s.done() {
			return nil
		}
		if err := wait.Between(ctx, failed, len(results)); err != nil {
			return err
		}
	}
	return nil
}

// wholeSpaces returns a set for each space.
func wholeSpaces(spaces []byte) []region.Set {
	sets := make([]region.Set, len(spaces))
	for i := range spaces {
		sets[i] = region.Set{Spans: region.Spans{region.Prefix(slices.Clone(spaces[i : i+1]))}}
	}
	return sets
}
