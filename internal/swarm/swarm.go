// Package swarm puts one member's data path together: the shard layer, both
// indexes and the balancer. A real node and the simulator differ only in the
// Config that they hand it.
package swarm

import (
	"context"
	"encoding/binary"
	"log/slog"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/balance"
	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// tries are the spaces found through Kademlia. They and their roots are part of the format.
var tries = []struct {
	pht.Space
	name string
}{
	{pht.Space{Byte: quadkey.SPO, RootBits: 3}, quadkey.Name(quadkey.SPO)},
	{pht.Space{Byte: quadkey.POS, RootBits: 3}, quadkey.Name(quadkey.POS)},
	{pht.Space{Byte: quadkey.OSP, RootBits: 3}, quadkey.Name(quadkey.OSP)},
	{pht.Space{Byte: quadkey.Suffix, RootBits: 2}, quadkey.Name(quadkey.Suffix)},
	{pht.Space{Byte: shard.LogSpace, RootBits: 2}, "log"},
}

// Config is a member's world.
type Config struct {
	Peer      string
	Settings  member.Settings
	Runtime   run.Runtime
	Transport shard.Transport
	Roster    member.Roster
	Records   dht.Records
	Store     *store.Store
	Logger    *slog.Logger
}

// Member is one node's part of the swarm's data.
type Member struct {
	Config
	Shards   *shard.Node
	balancer *balance.Balancer
}

// Open starts a member, which works until life ends. Its owner then waits for
// the Runtime's goroutines and closes the store.
func Open(life context.Context, c Config) (*Member, error) {
	m := &Member{Config: c}
	maps := map[byte]shard.Map{quadkey.CAN: can.NewMap()}
	for _, t := range tries {
		maps[t.Byte] = dht.NewMap(t.Space, c.Records)
	}
	var err error
	m.Shards, err = shard.Open(life, shard.Config{
		Peer: c.Peer, Runtime: c.Runtime, Transport: c.Transport, Roster: c.Roster, Store: c.Store, Logger: c.Logger,
		Maps: maps, Expand: graph.Expand, Witness: quadkey.SPO, Compile: graph.Compiler(expr.CompileFilter),
		Changed: m.Wake,
	})
	if err != nil {
		return nil, err
	}
	m.balancer = balance.New(balance.Config{
		Shards: m.Shards, Roster: c.Roster, Settings: c.Settings, Runtime: c.Runtime, Logger: c.Logger,
	})
	if err := m.Shards.Found(firstShards(c.Settings)); err != nil {
		return nil, err
	}
	m.Shards.Start()
	c.Runtime.Go(func() { m.balancer.Run(life) })
	c.Runtime.Go(func() { m.publishLoop(life) })
	return m, nil
}

// firstShards returns the shards that a swarm starts with, all at its founder.
func firstShards(settings member.Settings) []*protocol.Shard {
	first := []*protocol.Shard{can.Whole()}
	for _, t := range tries {
		first = append(first, t.Roots()...)
	}
	for _, s := range first {
		s.Id = xxhash.Sum64(append(binary.BigEndian.AppendUint64(nil, settings.FounderIncarnation), s.Region.Lo...)) | 1
		s.Generation = 1
		s.Holders = []*protocol.Holder{{Peer: settings.Founder, Incarnation: settings.FounderIncarnation}}
	}
	return first
}

// Wake tells the member that its shards or the members have changed. It does not block.
func (m *Member) Wake() { m.balancer.Wake() }

// Load returns what the member carries.
func (m *Member) Load() *protocol.Load { return m.balancer.Load() }

// Graph returns the swarm's quads, read through the given index or through the better one.
func (m *Member) Graph(via graph.Index) graph.Store {
	return graph.Store{Shards: m.Shards, CompileFilter: expr.CompileFilter, Via: via}
}

// Handle serves a call from another member.
func (m *Member) Handle(ctx context.Context, req *protocol.Request) *protocol.Response {
	if report := req.GetReport(); report != nil {
		return m.serveReport(ctx, report)
	}
	return m.Shards.Handle(ctx, req)
}
