package secondary

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// SumProgram runs at holders. The encoded quadkey.Feeds with one generation follow it. For each page it gives the sum of the hashes
// of that generation's keys: in its own space those that are there, and in the space S those that should be.
const SumProgram = "\x00I"

// CompileSum returns the SumProgram.
func CompileSum(encoded []byte) (shard.Program, error) {
	feeds, err := quadkey.DecodeFeeds(encoded)
	generations := feeds.Generations()
	if err != nil || len(generations) != 1 {
		return nil, errors.New("the check of a secondary index is malformed")
	}
	return func(r *shard.Reading) error {
		var sum uint64
		var decoder quadkey.Decoder
		var scratch []byte
		add := func(key []byte) { sum += xxhash.Sum64(key) }
		r.ScanAll(func(e store.Entry) {
			if e.Key[0] != keyspace.SPO {
				add(e.Key)
			} else if row := decoder.Decode(e.Key, e.Value); row != nil {
				generations[0].Keys(row.Quad(), &scratch, add)
			}
		})
		r.Output = binary.BigEndian.AppendUint64(nil, sum)
		return nil
	}, nil
}

func sumOf(ctx context.Context, session *shard.Session, g quadkey.Generation, keys region.Span) (sum uint64, err error) {
	var feeds quadkey.Feeds
	feeds[g.Kind] = g.Number
	for cursor := session.Read(append([]byte(SumProgram), feeds.Encode()...), nil, region.Set{Spans: region.Spans{keys}}); ; {
		pages, err := cursor.Next(ctx)
		if len(pages) == 0 {
			return sum, err
		}
		for _, page := range pages {
			if len(page) != binary.Size(sum) {
				return 0, errors.New("a holder's sum is malformed")
			}
			sum += binary.BigEndian.Uint64(page)
		}
	}
}

// IsFilling reports whether an index is on and not yet ready.
func (k *Keeper) IsFilling(kind cue.Kind) bool { return k.index(kind).State == filling }

// IsDamaged reports whether an index that is ready lacks its seal, or has other entries than the quads call for.
// It compares them in one snapshot, so writes do not disturb it.
func (k *Keeper) IsDamaged(ctx context.Context, kind cue.Kind) (bool, error) {
	g := Ready(k.shards.Charter.Current(), kind)
	if g.Number == 0 {
		return false, nil
	}
	session := k.shards.NewSnapshot()
	defer session.Hold()()
	sealed, err := IsSealed(ctx, session, g, nil)
	if err != nil {
		return false, err
	}
	if !sealed {
		// It may just have been turned off.
		err := k.agree(ctx, kind, func(*protocol.SecondaryIndex) {})
		return err == nil && Ready(k.shards.Charter.Current(), kind) == g, err
	}
	wanted, err := sumOf(ctx, session, g, region.Prefix([]byte{keyspace.SPO}))
	if err != nil {
		return false, err
	}
	found, err := sumOf(ctx, session, g, g.Entries())
	return err == nil && found != wanted, err
}
