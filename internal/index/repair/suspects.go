package repair

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxListedBytes bounds what is held of one listing. Each item counts itemBytes beyond its text.
	maxListedBytes = 64 << 20
	itemBytes      = 200
	// wholeShare is what the copies of one entry add up to. Any number of copies, up to 15, divides it.
	wholeShare = 360360
)

// item is a quad, or one of the swarm's own records, as a listing found it.
type item struct {
	// keys has one for each ordering in which it was found.
	keys [][]byte
	// value is a record's, or the text of a long object.
	value          []byte
	oldest, newest store.Version
	shares         int
}

// quad returns a quad's item, whose object is a reference if its text was not found.
func (it *item) quad() rdf.Quad { return new(quadkey.Decoder).Decode(it.keys[0], it.value).Quad() }

func (it *item) lacksText() bool { return isQuad(it.keys[0]) && quadkey.IsReference(it.quad().O) }

// entries returns those that the item should have, as far as can be known.
func (it *item) entries() (entries []store.Entry) {
	if !isQuad(it.keys[0]) || it.lacksText() {
		for _, key := range it.keys {
			entries = append(entries, store.Entry{Key: key, Value: it.value})
		}
		return entries
	}
	new(quadkey.Encoder).Keys(it.quad(), func(key, value []byte) {
		entries = append(entries, store.Entry{Key: bytes.Clone(key), Value: it.value[:min(len(value), len(it.value))]})
	})
	return entries
}

func (it *item) looksWhole() bool {
	return it.oldest == it.newest && it.shares == wholeShare*len(it.entries()) && !it.lacksText()
}

// examine judges everything whose hash lies in the ranges, in as many parts as memory asks for.
func (a *audit) examine(ctx context.Context, ranges []hashRange) error {
	if len(ranges) == 0 {
		return nil
	}
	items, err := a.list(ctx, ranges)
	if only := ranges[0]; errors.Is(err, shard.ErrTooMuch) && (len(ranges) > 1 || only.Lo < only.Hi) {
		middle := only.Lo + (only.Hi-only.Lo)/2
		if len(ranges) == 1 {
			ranges = []hashRange{{only.Lo, middle}, {middle + 1, only.Hi}}
		}
		if err := a.examine(ctx, ranges[:len(ranges)/2]); err != nil {
			return err
		}
		return a.examine(ctx, ranges[len(ranges)/2:])
	}
	if err != nil {
		return err
	}
	return a.judge(ctx, slices.DeleteFunc(items, (*item).looksWhole))
}

func (a *audit) list(ctx context.Context, ranges []hashRange) (items []*item, err error) {
	program, err := binary.Append([]byte(ListProgram), binary.LittleEndian, ranges)
	if err != nil {
		return nil, err
	}
	byName := map[string]*item{}
	var names namer
	size := 0
	add := func(e store.Entry, share int) {
		name := names.nameOf(e.Key)
		it := byName[string(name)]
		if it == nil {
			it = &item{oldest: e.Version}
			byName[string(name)], items, size = it, append(items, it), size+len(name)+itemBytes
		}
		if !slices.ContainsFunc(it.keys, func(key []byte) bool { return key[0] == e.Key[0] }) {
			it.keys, size = append(it.keys, bytes.Clone(e.Key)), size+len(e.Key)
		}
		// A quad's text is the same in every version, and a record's value is that of its newest.
		if quad := isQuad(e.Key); quad && len(e.Value) > len(it.value) || !quad && e.Version > it.newest {
			it.value, size = bytes.Clone(e.Value), size+len(e.Value)
		}
		it.oldest, it.newest, it.shares = min(it.oldest, e.Version), max(it.newest, e.Version), it.shares+share
	}
	for _, space := range a.Shards.Spaces() {
		err := a.Shards.ReadCopies(ctx, keyspace.Keys(space), program, func(c shard.Copies) error {
			outputs := slices.DeleteFunc(c.Outputs, func(o shard.CopyOutput) bool { return o.Err != nil })
			for _, output := range outputs {
				if err := unpack(output.Pages, func(e store.Entry) { add(e, wholeShare/len(outputs)) }); err != nil {
					return err
				}
			}
			if size > maxListedBytes {
				return shard.ErrTooMuch
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return items, nil
}
