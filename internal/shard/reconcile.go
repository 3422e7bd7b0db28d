package shard

import (
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// belowFloor holds for a live entry that a copy with the floor either has, or has seen deleted.
// The log is apart: its entries are stamped with ballots, and a relic there is never delivered.
func belowFloor(e store.Entry, floor uint64) bool {
	return e.Version.Live() && e.Version.Stamp() < floor && len(e.Key) > 0 && e.Key[0] != LogSpace
}

// sift returns the packed entries that pass a test.
func sift(packed []byte, wanted func(store.Entry) bool) ([]byte, error) {
	var out store.Packer
	u := store.Unpack(packed)
	for u.Next() {
		if wanted(u.Entry) {
			out.Add(u.Entry)
		}
	}
	return out.Bytes, u.Err()
}

// reconcile returns what to merge of a page: its entries, less tombstones that a
// live copy is done with, and for a pending copy, tombstones for entries that it
// has from earlier times and whose own tombstones the source has collected.
func (n *Node) reconcile(c *held, p pulled) (entries []byte, err error) {
	var out store.Packer
	u := store.Unpack(p.Output)
	switch {
	case c.standing == live && c.floor > 0:
		// A floor rises only to where every holder's fence has been, so a source whose fence is lower has gone back in time.
		behind := p.Fence < c.floor
		return sift(p.Output, func(e store.Entry) bool { return !c.expired(e.Version) && (!behind || !belowFloor(e, c.floor)) })
	case c.standing == pending && p.Floor > 0 && !p.Same && Space(c.shard) != LogSpace:
		more := u.Next()
		err = n.Store.Scan(p.covers, func(e store.Entry) bool {
			if !e.Version.Live() || e.Version < p.from || e.Version.Stamp() >= p.Floor {
				return true
			}
			for ; more && slices.Compare(u.Key, e.Key) < 0; more = u.Next() {
				out.Add(u.Entry)
			}
			if more && slices.Equal(u.Key, e.Key) {
				if u.Version >= e.Version {
					return true
				}
				// An older version is a relic of the source's own, and says no more than none would.
				more = u.Next()
			}
			out.Add(store.Entry{Key: e.Key, Version: store.NewVersion(p.Floor, false)})
			return true
		})
		for ; more; more = u.Next() {
			out.Add(u.Entry)
		}
	default:
		return p.Output, nil
	}
	return out.Bytes, errors.Join(err, u.Err())
}
