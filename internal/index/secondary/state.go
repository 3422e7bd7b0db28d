// Package secondary turns the text index and the spatial index on and off in a running swarm.
//
// A secondary index is a key space with an entry for each cue of a quad (see package quadkey). Its state is a section of the charter:
//
//	off ──► filling ──► ready ──► stopping ──► off, or filling again
//
// Each filling is a new generation, with keys of its own. From filling to stopping, every write feeds that generation, as part of its commit.
// One member meanwhile adds the quads that were there before (fill.go), and then stores the generation's seal. Stopping deletes the seal
// before writes cease to feed the generation (keeper.go), and its entries are then swept away.
//
// Its invariants:
//
//   - In any state in which a generation's seal is live, it has the entries of exactly that state's quads. Readers rely on nothing else.
//   - A quad that is there at a stamp is filled in under that stamp, so any later delete wins.
//   - Any member may take any step, any number of times. That only one does so at a time merely saves work.
package secondary

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// section names the charter's.
const section = "secondary indexes"

// The states of an index.
const (
	off      = protocol.SecondaryIndex_STATE_OFF
	filling  = protocol.SecondaryIndex_STATE_FILLING
	ready    = protocol.SecondaryIndex_STATE_READY
	stopping = protocol.SecondaryIndex_STATE_STOPPING
)

// indexes has the state of each kind. None is nil.
type indexes [cue.Kinds]*protocol.SecondaryIndex

// decode returns indexes that are all off, with its error.
func decode(encoded []byte) (all indexes, err error) {
	var wire protocol.SecondaryIndexes
	err = proto.Unmarshal(encoded, &wire)
	for kind, index := range [cue.Kinds]*protocol.SecondaryIndex{cue.Words: wire.Text, cue.Cells: wire.Spatial} {
		strays := func(s *protocol.Shard) bool {
			return !shard.Valid(s) || shard.Space(s) != keyspace.OfCues(cue.Kind(kind)).Letter
		}
		if err != nil || slices.ContainsFunc(index.GetFirstShards(), strays) {
			all, _ = decode(nil)
			return all, errors.New("the charter's section on secondary indexes is malformed")
		}
		all[kind] = cmp.Or(index, &protocol.SecondaryIndex{})
	}
	return all, nil
}

func (all indexes) encode() ([]byte, error) {
	return proto.MarshalOptions{Deterministic: true}.Marshal(&protocol.SecondaryIndexes{Text: all[cue.Words], Spatial: all[cue.Cells]})
}

// indexesIn returns what the caller must not change. A malformed section feeds nothing, and so nothing relies on it.
func indexesIn(c *charter.Charter) indexes {
	all, _ := charter.Decoded(c, section, decode)
	return all
}

// Feeds returns the generations that a write adds to under an edition.
func Feeds(c *charter.Charter) (feeds quadkey.Feeds) {
	for kind, index := range indexesIn(c) {
		if index.State != off {
			feeds[kind] = index.Generation
		}
	}
	return feeds
}

// Ready returns the generation that a read may try, which has the number 0 if there is none.
func Ready(c *charter.Charter, kind cue.Kind) quadkey.Generation {
	if index := indexesIn(c)[kind]; index.State == ready {
		return quadkey.Generation{Kind: kind, Number: index.Generation}
	}
	return quadkey.Generation{Kind: kind}
}

// IsSealed reports whether a generation has every quad of the state that a session reads. stats may be nil.
func IsSealed(ctx context.Context, session *shard.Session, g quadkey.Generation, stats *readstats.Cost) (bool, error) {
	if g.Number == 0 {
		return false, nil
	}
	outputs, err := session.Read(nil, stats, region.Set{Spans: region.Spans{region.Point(g.Seal())}}).Next(ctx)
	return len(outputs) > 0, err
}

// Unfounded returns the letters of the indexes that have never been turned on, and so have no shards.
func Unfounded(c *charter.Charter) (letters []byte) {
	for kind, index := range indexesIn(c) {
		if len(index.FirstShards) == 0 {
			letters = append(letters, keyspace.OfCues(cue.Kind(kind)).Letter)
		}
	}
	return letters
}

// State returns "off", "filling" or "ready". An index that is stopping counts as what it is about to be.
func State(c *charter.Charter, kind cue.Kind) string {
	switch index := indexesIn(c)[kind]; {
	case index.State == ready:
		return "ready"
	case index.State == filling, index.Again:
		return "filling"
	}
	return "off"
}

// unswept returns the latest generation whose entries are still to be deleted, or 0.
func unswept(index *protocol.SecondaryIndex) uint32 {
	ended := index.Generation
	if index.State != off {
		ended--
	}
	if ended <= index.Swept {
		return 0
	}
	return ended
}

// Unsettled says what work is left under an edition.
func Unsettled(c *charter.Charter) (reasons []string) {
	for kind, index := range indexesIn(c) {
		name := keyspace.OfCues(cue.Kind(kind)).Name
		if index.State == filling {
			reasons = append(reasons, "the "+name+" index is filling")
		} else if index.State == stopping || unswept(index) != 0 {
			reasons = append(reasons, "the entries of an earlier "+name+" index are being deleted")
		}
	}
	return reasons
}
