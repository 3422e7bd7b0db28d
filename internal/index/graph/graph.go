// Package graph is the swarm's quads as a source.Store. It writes each quad to
// both indexes, picks an index for each read, and runs selections at the holders.
package graph

import (
	"context"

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

// Store implements source.Store.
type Store struct {
	Shards *shard.Node
	// CompileFilter serves the few rows that holders cannot test: those with long objects.
	CompileFilter source.FilterCompiler
	// Via, unless empty, makes every read use that index.
	Via Index
	// Statistics, unless nil, keeps estimates from one query to the next.
	Statistics *Statistics
	// Watcher, unless nil, sees each write before it commits.
	Watcher Watcher
	// Combiner, unless nil, lets small writes share one.
	Combiner *Combiner
	// Publishes marks the writes as published events.
	Publishes bool
}

// Watcher may read a write that is about to commit, and add chunks of its own. Its error stops the write.
type Watcher interface {
	Watch(ctx context.Context, w Pending) error
}

// Pending is a write whose quads have all been logged.
type Pending struct {
	Log *shard.Write
	// Chunks is the number of its chunks, each a QuadChunk.
	Chunks int
	// Shares, unless nil, says that the one chunk holds several writes in turn, each with so many changes.
	Shares    []int
	Publishes bool
}

// Read implements source.Store.
func (s Store) Read() source.Source { return &reader{Store: s, session: s.Shards.NewSession()} }

// Write implements source.Store.
func (s Store) Write() source.Write { return &write{store: s, log: s.Shards.NewWrite()} }
