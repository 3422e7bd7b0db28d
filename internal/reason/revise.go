package reason

import (
	"cmp"
	"context"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// A revision reads one snapshot, and makes one commit. It looks again at every triple that has changed since the run's record was
// last saved, inferred ones too. So it needs no lock and no lease: if a node dies between its commit and the saving, or commits
// late when another has taken over, the next revision finds that commit in the history and checks it like any other.

// maxChangedBytes bounds the text of the triples that one revision starts from.
const maxChangedBytes = 64 << 20

// groundCache keeps the ground from one revision to the next.
type groundCache struct {
	ground *rules.Ground
	// The ground is that of one run's closure when it was done up to a stamp.
	run, done uint64
}

// changes is what has happened since a closure was right.
type changes struct {
	// These are as rules.Ground.Revise takes them.
	added, changed []rules.Triple
	bytes          int
	// premises are the graphs whose changes are listed.
	premises rights.Filter
	// census is the run's, with the changes counted in.
	census reading.Census
	// graphsDigest is likewise.
	graphsDigest uint64
}

func (c *changes) note(list *[]rules.Triple, q rdf.Quad) error {
	t := tripleOf(q).Clone()
	*list, c.bytes = append(*list, t), c.bytes+sizeOf(t)
	if len(c.added)+len(c.changed) > rules.MaxRevised || c.bytes > maxChangedBytes {
		return rules.ErrRunAnew
	}
	return nil
}

func (c *changes) take(r *protocol.Run, change history.Change) error {
	q, list := change.Quad, &c.changed
	var counted reading.Census
	if q.G != quadkey.InferredGraph {
		counted.Digest = xxhash.Sum64(quadkey.SPOKey(q))
	} else if change.Stamp > r.Done.GetInferred() && change.Stamp != r.Revision {
		counted.Inferred = 1
	} else {
		return nil
	}
	if !change.Added {
		counted = reading.Census{Digest: -counted.Digest, Inferred: -counted.Inferred}
	} else if q.G != quadkey.InferredGraph {
		list = &c.added
	}
	c.census.Digest, c.census.Inferred = c.census.Digest+counted.Digest, c.census.Inferred+counted.Inferred
	if q.G != quadkey.InferredGraph && !c.premises.Passes(q.G) {
		return nil
	}
	if q.G != quadkey.InferredGraph && c.premises.Hides() {
		c.countInGraphs(change)
	}
	return c.note(list, q)
}

func (c *changes) countInGraphs(change history.Change) {
	new(quadkey.Encoder).Keys(change.Quad, func(key, _ []byte) {
		switch {
		case key[0] != keyspace.CAN:
		case change.Added:
			c.graphsDigest += xxhash.Sum64(key)
		default:
			c.graphsDigest -= xxhash.Sum64(key)
		}
	})
}

// changesSince lists those between a run's closure and a state. It fails with rules.ErrRunAnew if they do not lead there, as after `recover`.
func (s *Service) changesSince(ctx context.Context, r *protocol.Run, state *shard.Session) (*changes, error) {
	c := &changes{census: reading.Census{Digest: r.Digest, Inferred: r.Inferred}, graphsDigest: r.GraphsDigest, premises: rights.FilterOf(r.Graphs)}
	err := history.Changes(ctx, state, r.Done.GetAsserted(), []region.Set{keyspace.Keys(keyspace.SPO)}, func(batch []history.Change) error {
		for _, change := range batch {
			if err := c.take(r, change); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && r.Disturbed {
		// Rounds lose sight of a quad that is put again while they run, and that is no change.
		again := s.quads.ViewIn(state, reading.Window{Asserted: reading.Stamps{After: r.Done.GetAsserted(), UpTo: state.Stamp()}})
		err = eachBatch(ctx, again.Within(c.premises).Share(0, 1, nil), func(quads []rdf.Quad) (err error) {
			for _, q := range quads {
				err = c.note(&c.added, q)
			}
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	census, err := s.quads.CensusIn(ctx, state)
	if err == nil && census != c.census {
		err = rules.ErrRunAnew
	}
	return c, err
}

// revise brings the closure of a run, which was complete, up to the present. It notes that in the record, which the caller saves.
// It fails with rules.ErrRunAnew or fault.ErrHorizon where only a whole run will do.
func (s *Service) revise(ctx context.Context, r *protocol.Run, cache *groundCache) error {
	defer s.shards.NewSnapshotAt(r.Done.GetAsserted()).Hold()()
	if err := s.readFrom(max(r.Done.GetInferred(), r.Revision)); err != nil {
		return err
	}
	present, err := s.shards.Poll(ctx)
	if err != nil {
		return err
	}
	state := s.shards.NewSnapshotAt(present)
	c, err := s.changesSince(ctx, r, state)
	if err != nil {
		return err
	}
	ground := cache.ground
	if cache.run != r.Id || cache.done != r.Done.GetAsserted() || isOutdated(ground, c.added, c.changed) {
		ground = nil
	}
	var revision rules.Revision
	var commit uint64
	if len(c.added)+len(c.changed) > 0 {
		facts := s.factsAt(ctx, state, r)
		if ground == nil {
			ground, err = readGround(r, facts)
		}
		if err == nil {
			revision, err = ground.Revise(facts, c.added, c.changed)
		}
		if err == nil {
			commit, err = s.commit(ctx, revision)
		}
		if err != nil {
			return err
		}
		r.Effort = &protocol.Effort{Read: uint64(revision.Read), Derived: uint64(revision.Derived), Stored: uint64(len(revision.Put)), Removed: uint64(len(revision.Delete))}
	}
	r.Done, r.Revision, r.Disturbed = &protocol.Frontier{Asserted: present, Inferred: present}, commit, false
	r.Digest, r.GraphsDigest = c.census.Digest, c.graphsDigest
	r.Inferred = c.census.Inferred + uint64(len(revision.Put)-len(revision.Delete))
	*cache = groundCache{}
	if !isOutdated(ground, revision.Put, revision.Delete) {
		*cache = groundCache{ground, r.Id, present}
	}
	return nil
}

func isOutdated(ground *rules.Ground, some, others []rules.Triple) bool {
	return ground == nil || slices.ContainsFunc(some, ground.Concerns) || slices.ContainsFunc(others, ground.Concerns)
}

func readGround(r *protocol.Run, facts *storedFacts) (*rules.Ground, error) {
	set, err := rulesOf(r)
	if err != nil {
		return nil, err
	}
	return rules.ReadGround(set, facts)
}

// commit returns 0 for a revision that changes nothing.
func (s *Service) commit(ctx context.Context, revision rules.Revision) (stamp uint64, err error) {
	quadsOf := func(triples []rules.Triple) (quads []rdf.Quad) {
		for _, t := range triples {
			quads = append(quads, quadOf(t))
		}
		return quads
	}
	write := s.quads.WriteInferred()
	defer write.Abort()
	if err := cmp.Or(write.Put(ctx, quadsOf(revision.Put)), write.Delete(ctx, quadsOf(revision.Delete))); err != nil {
		return 0, err
	}
	err = write.Commit(ctx, nil)
	return uint64(write.Committed().ID), err
}
