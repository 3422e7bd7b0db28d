// Package readstats counts what reads have cost, and where stale ones have fallen short.
package readstats

import "sync/atomic"

// Cost adds up the cost of the calls that share it.
type Cost struct {
	// Index names the ordering last used, such as "dht/pos".
	Index atomic.Pointer[string]
	// Shards counts visits to shards, and Entries the keys read in them.
	Shards, Entries atomic.Int64
	// RoundTrips counts waits for holders; requests sent together count once.
	RoundTrips atomic.Int64
	// Lookups counts the trie records fetched to find shards that were not cached.
	Lookups atomic.Int64
}
