// Package graph is the swarm's quads as one source.Store. Package reading has its reads, package
// writing its writes, and package selection the part of a read that runs at the holders.
package graph

import (
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/shard"
)

// Store implements source.Store. Its two halves must have the same shards.
type Store struct {
	reading.Reader
	writing.Writer
}

// Shards returns the shard layer that holds the quads.
func (s Store) Shards() *shard.Node { return s.Reader.Shards }
