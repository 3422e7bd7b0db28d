package secondary

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// busyPause is how often a Keeper looks whether it is its turn, while there is work left. It also follows a failure.
	busyPause = time.Second
	// fillingRecord follows keyspace.Records in the key of an index's register, and the index's letter follows that.
	fillingRecord = 'i'
)

// Keeper is one member's part in the secondary indexes. It is safe for concurrent use.
type Keeper struct {
	shards *shard.Node
	// batchBytes bounds the keys that are sorted together while an index is filled.
	batchBytes int
	changed    run.Bell
}

// NewKeeper returns a Keeper that is to be Run. batchBytes is 0, but for tests that want an index to be filled in many steps.
func NewKeeper(n *shard.Node, batchBytes int) *Keeper {
	k := &Keeper{shards: n, batchBytes: cmp.Or(batchBytes, defaultBatchBytes), changed: n.Runtime.NewBell()}
	n.Charter.Watch(func(*charter.Charter) { k.changed.Ring() })
	return k
}

func (k *Keeper) index(kind cue.Kind) *protocol.SecondaryIndex {
	return indexesIn(k.shards.Charter.Current())[kind]
}

// editing returns the change to the charter's section that edits one index.
func editing(kind cue.Kind, edit func(*protocol.SecondaryIndex)) func([]byte) ([]byte, error) {
	return func(old []byte) ([]byte, error) {
		all, err := decode(old)
		before := proto.Clone(all[kind])
		edit(all[kind])
		if err != nil || proto.Equal(before, all[kind]) {
			return old, err
		}
		return all.encode()
	}
}

// agree does not wait for the writes under earlier editions. Whatever depends on that calls enforce first.
func (k *Keeper) agree(ctx context.Context, kind cue.Kind, edit func(*protocol.SecondaryIndex)) error {
	return k.shards.Charter.Agree(ctx, section, editing(kind, edit))
}

func (k *Keeper) enforce(ctx context.Context) error {
	return k.shards.Charter.Amend(ctx, section, func(old []byte) ([]byte, error) { return old, nil })
}

func start(index *protocol.SecondaryIndex) {
	index.State, index.Generation, index.Again = filling, index.Generation+1, false
}

// TurnOn has an index filled in the background, unless it is on.
func (k *Keeper) TurnOn(ctx context.Context, kind cue.Kind) error {
	if err := k.found(ctx, kind); err != nil {
		return err
	}
	return k.agree(ctx, kind, func(index *protocol.SecondaryIndex) {
		if index.State == off {
			start(index)
		}
		index.Again = index.State == stopping
	})
}

// TurnOff ends an index. Its entries are deleted in the background.
func (k *Keeper) TurnOff(ctx context.Context, kind cue.Kind) error { return k.end(ctx, kind, false) }

// Refill has an index that is on filled anew, since its entries are not to be trusted.
func (k *Keeper) Refill(ctx context.Context, kind cue.Kind) error { return k.end(ctx, kind, true) }

func (k *Keeper) end(ctx context.Context, kind cue.Kind, again bool) error {
	err := k.agree(ctx, kind, func(index *protocol.SecondaryIndex) {
		if index.State != off {
			index.State, index.Again = stopping, again && (index.State != stopping || index.Again)
		}
	})
	if index := k.index(kind); err == nil && index.State == stopping {
		err = k.stop(ctx, quadkey.Generation{Kind: kind, Number: index.Generation})
	}
	return err
}

// found returns once an index's space has shards. The first are where the swarm's records are.
func (k *Keeper) found(ctx context.Context, kind cue.Kind) error {
	space := keyspace.OfCues(kind)
	records, err := k.shards.Survey(ctx, keyspace.Keys(keyspace.Records))
	if err != nil {
		return err
	}
	err = k.agree(ctx, kind, func(index *protocol.SecondaryIndex) {
		if len(index.FirstShards) == 0 {
			index.FirstShards = space.Found(records[0].Shard.Id, records[0].Shard.Holders)
		}
	})
	if err == nil {
		err = k.foundCopies()
	}
	if err == nil {
		_, err = k.shards.Survey(ctx, keyspace.Keys(space.Letter))
	}
	return err
}

// foundCopies makes this member's copies of the first shards that name it, unless it has had them or has later ones.
func (k *Keeper) foundCopies() (err error) {
	for kind, index := range indexesIn(k.shards.Charter.Current()) {
		if _, held := k.shards.Load([]byte{keyspace.OfCues(cue.Kind(kind)).Letter}); held == 0 && len(index.FirstShards) > 0 {
			err = errors.Join(err, k.shards.Found(index.FirstShards))
		}
	}
	return err
}

// changeFilling agrees on a change to the register of a generation, unless a later one has taken that over. It then counts as retired.
func (k *Keeper) changeFilling(ctx context.Context, g quadkey.Generation, edit func(*protocol.Filling)) (*protocol.Filling, error) {
	key := []byte{keyspace.Records, fillingRecord, keyspace.OfCues(g.Kind).Letter}
	value, err := k.shards.Change(ctx, key, func(old []byte) ([]byte, error) {
		f := &protocol.Filling{}
		if err := proto.Unmarshal(old, f); err != nil || f.Generation > g.Number {
			return old, err
		}
		if f.Generation < g.Number {
			f = &protocol.Filling{Generation: g.Number}
		}
		if !f.Retired {
			edit(f)
		}
		return proto.Marshal(f)
	})
	f := &protocol.Filling{}
	err = cmp.Or(err, proto.Unmarshal(value, f))
	f.Retired = f.Retired || f.Generation != g.Number
	return f, err
}

// setSeal returns once every later write, and every later read, has a higher stamp than the change to the seal.
func (k *Keeper) setSeal(ctx context.Context, g quadkey.Generation, stamp uint64, live bool) error {
	var seal shard.Entries
	seal.Add(g.Seal(), nil, live)
	if err := k.shards.Set(ctx, &seal, stamp); err != nil {
		return err
	}
	return k.shards.Advance(ctx)
}

// stop deletes a generation's seal for good, and only then lets writes pass the generation by.
func (k *Keeper) stop(ctx context.Context, g quadkey.Generation) error {
	f, err := k.changeFilling(ctx, g, func(f *protocol.Filling) { f.Retired = true })
	if err == nil {
		err = k.shards.Advance(ctx)
	}
	if err == nil {
		err = k.setSeal(ctx, g, k.shards.StampAbove(f.Sealed), false)
	}
	if err != nil {
		return err
	}
	return k.agree(ctx, g.Kind, func(index *protocol.SecondaryIndex) {
		switch {
		case index.Generation != g.Number || index.State != stopping:
		case index.Again:
			start(index)
		default:
			index.State = off
		}
	})
}

// Run works until ctx ends. It makes no call while every index is as it should be.
func (k *Keeper) Run(ctx context.Context) {
	var working atomic.Bool
	for pause := time.Duration(0); k.changed.Wait(ctx, pause) == nil; {
		err := k.foundCopies()
		k.report(ctx, err)
		pause = busyPause
		if len(Unsettled(k.shards.Charter.Current())) == 0 && err == nil {
			pause = time.Hour
		} else if k.hasTurn() && !working.Swap(true) {
			k.shards.Runtime.Go(func() {
				defer working.Store(false)
				for kind := range cue.Kinds {
					k.report(ctx, k.work(ctx, kind))
				}
			})
		}
	}
}

func (k *Keeper) report(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		k.shards.Logger.Debug("the work on a secondary index has to wait", "cause", err)
	}
}

// hasTurn reports whether this is the first of the storage members that it takes to be up.
func (k *Keeper) hasTurn() bool {
	first := ""
	for _, m := range k.shards.Roster.Members() {
		if m.Alive && m.Role == member.Storage && (first == "" || m.Peer < first) {
			first = m.Peer
		}
	}
	return first == k.shards.Peer
}

// work takes an index to its next state.
func (k *Keeper) work(ctx context.Context, kind cue.Kind) error {
	index := k.index(kind)
	switch g := (quadkey.Generation{Kind: kind, Number: index.Generation}); {
	case index.State == stopping:
		return k.stop(ctx, g)
	case unswept(index) != 0:
		return k.sweep(ctx, quadkey.Generation{Kind: kind, Number: unswept(index)})
	case index.State == filling:
		return k.fill(ctx, g)
	}
	return nil
}
