// Package reading answers reads of the swarm's quads, at the node where they start.
//
// A read takes four steps:
//
//  1. Choose the index that visits fewer keys, unless the caller has named one.
//  2. Turn the patterns into spans of keys (package quadkey), and the other conditions into a selection.
//  3. Have the shard layer run that selection at a holder of each shard in the spans (package selection), a page at a time.
//  4. Decode the rows, and finish what the holders could not: fetch and test long objects, hide
//     inferred triples that are also asserted, and drop a merged triple that two shards have sent.
//
// Invariants:
//
//   - Both indexes hold every quad, so the choice changes the cost of a read and never its quads.
//   - The reads of one source.Source share a shard.Session, which checks each shard against a majority once.
//     They are no snapshot: a write that is under way may show in some shards and not yet in others.
//   - Estimates and Statistics only guide the planner. No answer depends on them.
package reading

import (
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Index names one of the two indexes. The empty Index lets each read choose.
type Index string

// The two indexes.
const (
	DHT Index = "dht"
	CAN Index = "can"
)

// Reader starts reads.
type Reader struct {
	Shards *shard.Node
	// RunsFragments, unless nil, reports whether every holder can run fragments.
	RunsFragments func() bool
	// Via, unless empty, makes every read use that index.
	Via Index
	// Statistics, unless nil, keeps estimates from one query to the next.
	Statistics *Statistics
}

// Read starts a series of reads, as in source.Store.
func (r Reader) Read() source.Source { return &readSession{Reader: r, session: r.Shards.NewSession()} }

// ReadStale is Read from whichever copies can be reached, unchecked. gaps counts
// how that falls short.
func (r Reader) ReadStale(gaps *readstats.Gaps) source.Source {
	r.Statistics = nil
	return &readSession{Reader: r, session: r.Shards.NewStaleSession(gaps)}
}
