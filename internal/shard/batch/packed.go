package batch

import (
	"errors"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// MaxUnpackedBytes ends a page or a delivery, whatever its packed size. Keys that share a long start pack into far less than they take in a store.
const MaxUnpackedBytes = store.MaxMergeBytes / 4

// ErrStrayEntry means that a peer has sent an entry which it was not asked for, or which belongs to another shard.
var ErrStrayEntry = errors.New("an entry lies outside the keys that the call is about")

// CheckWithin returns why some packed entries are not all in a span, or nil.
func CheckWithin(packed []byte, span region.Span) error {
	u := store.Unpack(packed)
	for u.Next() {
		if !span.Contains(u.Key) {
			return ErrStrayEntry
		}
	}
	return u.Err()
}

// SiftChains returns what a function leaves of each key's versions, which it may shorten.
func SiftChains(packed []byte, sift func(*store.Chain)) ([]byte, error) {
	var out store.Packer
	var chain store.Chain
	u := store.Unpack(packed)
	for u.NextChain(&chain) {
		sift(&chain)
		out.AddChain(&chain)
	}
	return out.Bytes, u.Err()
}

// Sift returns the packed entries of the keys whose highest version passes a test.
func Sift(packed []byte, wanted func(store.Entry) bool) ([]byte, error) {
	return SiftChains(packed, func(c *store.Chain) {
		if !wanted(store.Entry{Key: c.Key, Version: c.Versions[0], Value: c.Value}) {
			c.Versions = c.Versions[:0]
		}
	})
}
