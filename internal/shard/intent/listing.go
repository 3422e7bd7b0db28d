package intent

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// Listing returns the intents in a shard that may commit, and that list a key which passes a test.
func (t *Table) Listing(shard uint64, test func(key []byte) bool) []*Intent {
	return t.find(func(in *Intent) bool {
		return in.Shard == shard && !in.Lease && slices.ContainsFunc(in.keys, func(key region.Span) bool { return test(key.Lo) })
	})
}
