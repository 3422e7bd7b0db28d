// Package graph is the swarm's quads as a source.Store. It writes each quad to
// both indexes, picks an index for each read, and runs selections at the holders.
package graph

import (
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/source"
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
}

// Read implements source.Store.
func (s Store) Read() source.Source { return &reader{Store: s, session: s.Shards.NewSession()} }

// Write implements source.Store.
func (s Store) Write() source.Write { return &write{log: s.Shards.NewWrite()} }
