package deliver

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// BatchBytes is the size of the entries in one delivery of a large write.
const BatchBytes = 2 << 20

// Parcel is the packed entries that go to one shard.
type Parcel struct {
	Shard   *protocol.Shard
	Entries []byte
}

// Keys returns copies of the parcel's keys, in order.
func (p Parcel) Keys() (keys [][]byte) {
	for u := store.Unpack(p.Entries); u.Next(); {
		keys = append(keys, bytes.Clone(u.Key))
	}
	return keys
}

// Addresser packs entries, which come in key order, into a parcel for each shard.
type Addresser struct {
	sender *Sender
	// packed are the parcels whose shards the keys have passed, and filling the others.
	packed  []Parcel
	filling []*packing
	byShard map[uint64]*packing
	last    *packing
	// free holds the buffers of parcels that have been finished.
	free [][]byte
	// size is the packed bytes so far, and unpacked those of the keys and values.
	size, unpacked int
	// missed is the space of the last key that no cached shard held.
	missed byte
}

type packing struct {
	store.Packer
	shard *protocol.Shard
	cuts  region.Fence
}

// NewAddresser returns an empty Addresser.
func (sd *Sender) NewAddresser() *Addresser { return &Addresser{sender: sd} }

// Add packs an entry, whose key is not below any that came since the last Take.
func (a *Addresser) Add(ctx context.Context, e store.Entry) error {
	if a.last != nil && bytes.Compare(e.Key, a.last.shard.Region.Hi) >= 0 {
		a.filling = slices.DeleteFunc(a.filling, func(p *packing) bool { return p == a.last })
		a.finish(a.last)
		a.last = nil
	}
	if a.last == nil || !a.last.cuts.Admits(e.Key) {
		if err := a.turnTo(ctx, e.Key); err != nil {
			return err
		}
	}
	before := len(a.last.Bytes)
	a.last.Add(e)
	a.size, a.unpacked = a.size+len(a.last.Bytes)-before, a.unpacked+len(e.Key)+len(e.Value)
	return nil
}

// Full reports whether the parcels so far are enough for one delivery.
func (a *Addresser) Full() bool { return a.size >= BatchBytes || a.unpacked >= batch.MaxUnpackedBytes }

func (a *Addresser) turnTo(ctx context.Context, key []byte) (err error) {
	if len(key) == 0 || a.sender.router.Map(key[0]) == nil {
		return fmt.Errorf("the key %.40q lies in no space", key)
	}
	s := a.sender.router.Map(key[0]).At(key)
	if s == nil {
		// After two misses in a space, it pays to learn all its further shards at once.
		key = bytes.Clone(key)
		upTo := key
		if a.missed == key[0] {
			upTo = region.Prefix(key[:1]).Hi
		}
		a.missed = key[0]
		s, err = a.sender.router.ShardAt(ctx, key, upTo)
		if err != nil {
			return err
		}
	}
	a.last = a.byShard[s.Id]
	if a.last != nil {
		return nil
	}
	a.last = &packing{shard: s, cuts: region.NewFence(s.Region.Cuts)}
	if last := len(a.free) - 1; last >= 0 {
		a.last.Bytes, a.free = a.free[last], a.free[:last]
	}
	if a.byShard == nil {
		a.byShard = map[uint64]*packing{}
	}
	a.byShard[s.Id], a.filling = a.last, append(a.filling, a.last)
	return nil
}

// finish makes a parcel of a copy of the entries, since a late call may read it at any time.
func (a *Addresser) finish(p *packing) {
	a.packed, a.free = append(a.packed, Parcel{p.shard, bytes.Clone(p.Bytes)}), append(a.free, p.Bytes[:0])
	delete(a.byShard, p.shard.Id)
}

// Take returns the parcels so far.
func (a *Addresser) Take() []Parcel {
	for _, p := range a.filling {
		a.finish(p)
	}
	parcels := a.packed
	a.packed, a.filling, a.last, a.size, a.unpacked = nil, a.filling[:0], nil, 0, 0
	return parcels
}

// Address packs entries with one stamp.
func (sd *Sender) Address(ctx context.Context, e *batch.Entries, stamp uint64) ([]Parcel, error) {
	a := Addresser{sender: sd}
	for entry := range e.Sorted(stamp) {
		if err := a.Add(ctx, entry); err != nil {
			return nil, err
		}
	}
	return a.Take(), nil
}

// Readdress packs the entries of some parcels for the shards that hold them now.
func (sd *Sender) Readdress(ctx context.Context, packed [][]byte) ([]Parcel, error) {
	a := Addresser{sender: sd}
	err := store.Interleave(packed, func(_ int, c *store.Chain) (err error) {
		for i := 0; i < len(c.Versions) && err == nil; i++ {
			err = a.Add(ctx, store.Entry{Key: c.Key, Version: c.Versions[i], Value: c.Value})
		}
		return err
	})
	return a.Take(), err
}
