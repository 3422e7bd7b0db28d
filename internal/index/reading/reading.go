// Package reading answers reads of the swarm's quads, at the node where they start.
//
// A read takes four steps:
//
//  1. Choose the index that visits fewer keys, unless the caller has named one. For a query in a few named graphs, that goes by their sizes.
//  2. Turn the patterns into spans of keys (package quadkey), and the other conditions into a selection.
//  3. Have the shard layer run that selection at a holder of each shard in the spans (package selection), a page at a time.
//  4. Decode the rows, and finish what the holders could not: fetch and test long objects, hide
//     inferred triples that are also asserted, and drop a merged triple that two shards have sent.
//
// Invariants:
//
//   - Both indexes hold every quad, so the choice changes the cost of a read and never its quads.
//   - The reads of one source.Source share a shard.Session, which checks each shard against a majority once.
//     From level 2 on they all see the same commit.
//   - Estimates and Statistics only guide the planner. No answer depends on them.
package reading

import "github.com/triplemesh/triplemesh/internal/shard"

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
