package history

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// DefaultKeep is how long a new swarm keeps its history.
	DefaultKeep = 7 * 24 * time.Hour
	// drainPatience is how long one try waits for the last writes of level 1.
	drainPatience = time.Minute
)

// shardsRegister holds a protocol.Decision whose successors are the first shards of the history's space.
var shardsRegister = []byte{keyspace.Records, 'h'}

// Setting is what a swarm's history starts with.
type Setting struct {
	Keep time.Duration
	// Upgraded says that the swarm has been at level 1, of which no earlier states are known.
	Upgraded bool
}

// Open takes a storage member of a swarm at level 2 through the steps after which commits have a history:
//
//  1. The writes of level 1 are finished, and no more can be agreed. carryOver then makes ready what the writes of level 2 need.
//  2. The first setting and the first shards of the history's space are agreed, and this member makes its copies of them.
//  3. The member promises a first frontier, by which the others see that step 1 is over.
//
// Any members may call it at once, and again after a failure.
func Open(ctx context.Context, n *shard.Node, setting func(context.Context) (Setting, error), carryOver func(context.Context) error) error {
	var err error
	if n.Frontier() == 0 {
		_, err = n.Poll(ctx)
	}
	if n.Frontier() != 0 {
		return foundCopies(ctx, n)
	}
	if err != nil {
		return err
	}
	if err := n.EndLevelOne(ctx, drainPatience); err != nil {
		return err
	}
	if err := carryOver(ctx); err != nil {
		return err
	}
	if err := agreeOnSetting(ctx, n, setting); err != nil {
		return err
	}
	first, err := agreeOnShards(ctx, n)
	if err == nil {
		err = n.Found(first)
	}
	if err != nil {
		return err
	}
	return n.Promise(n.StampAbove(store.Era))
}

// foundCopies makes this member's copies of the first shards, if it is named in them and was not there when others made theirs.
func foundCopies(ctx context.Context, n *shard.Node) error {
	shards, err := n.Cover(ctx, keyspace.Keys(keyspace.History), nil)
	if err != nil {
		var failure error
		shards, failure = agreeOnShards(ctx, n)
		if failure != nil {
			return errors.Join(err, failure)
		}
	}
	return n.Found(slices.DeleteFunc(slices.Clone(shards), func(s *protocol.Shard) bool { return s.Generation != 1 || shard.EverForced(s) }))
}

func agreeOnSetting(ctx context.Context, n *shard.Node, setting func(context.Context) (Setting, error)) error {
	first, err := setting(ctx)
	if err != nil {
		return err
	}
	record := &protocol.HistoryRecord{KeepSeconds: secondsOf(first.Keep)}
	if first.Upgraded {
		record.CutTime = n.Runtime.Now().UnixMicro()
	}
	return n.Charter.Agree(ctx, section, unlessSet(record))
}

// agreeOnShards proposes to put the first shards where the swarm's records are.
func agreeOnShards(ctx context.Context, n *shard.Node) ([]*protocol.Shard, error) {
	holdings, err := n.Survey(ctx, keyspace.Keys(keyspace.Records))
	if err != nil {
		return nil, err
	}
	records := holdings[0].Shard
	value, err := n.Change(ctx, shardsRegister, unlessSet(&protocol.Decision{Successors: keyspace.Of(keyspace.History).Found(records.Id, records.Holders)}))
	if err != nil {
		return nil, err
	}
	var agreed protocol.Decision
	if proto.Unmarshal(value, &agreed) != nil || slices.ContainsFunc(agreed.Successors, func(s *protocol.Shard) bool { return !shard.Valid(s) || shard.Space(s) != keyspace.History }) {
		return nil, fmt.Errorf("the record of the history's first shards is malformed: it reads %.16x", value)
	}
	return agreed.Successors, nil
}

// unlessSet is a change that gives only an empty value another.
func unlessSet(proposal proto.Message) func(old []byte) ([]byte, error) {
	return func(old []byte) ([]byte, error) {
		if len(old) > 0 {
			return old, nil
		}
		return proto.Marshal(proposal)
	}
}
