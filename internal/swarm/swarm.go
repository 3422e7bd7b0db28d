// Package swarm puts one member's data path together: the shard layer, both
// indexes and the balancer. A real node and the simulator differ only in the
// Config that they hand it.
package swarm

import (
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/index/outbox"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/repair"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/swarm/gate"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// The spaces of the swarm's own records, besides the write log. Their shards never split.
const (
	// MailSpace has a shard for each value of the top three bits of a key's second byte.
	MailSpace = 'M'
	// RecordSpace is one shard, for small records that seldom change. A key's second byte says what it is.
	RecordSpace = 'N'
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
	{pht.Space{Byte: MailSpace, RootBits: 3}, "mailboxes"},
	{pht.Space{Byte: RecordSpace}, "records"},
}

// Config is a member's world.
type Config struct {
	Peer      string
	Settings  member.Settings
	Runtime   run.Runtime
	Transport shard.Transport
	Roster    member.Roster
	Levels    member.Levels
	Records   dht.Records
	Store     *store.Store
	Hints     Hints
	Logger    *slog.Logger
	// NewScratch, unless nil, makes files in which to sort large writes.
	NewScratch func() (graph.Scratch, error)
	// The rest are as in shard.Config.
	Condemned         func(*shard.Unfit)
	Shelf             shard.Shelf
	Ephemeral, Copied bool
	Disk              shard.Disk
	Trusts            func(peer string) bool
	Trouble           func(peer string) string
	Screen            func(*protocol.Request) error
	KeepTombstones    time.Duration
}

// Hints is gossip: a message may be lost without anyone being told.
type Hints interface {
	Publish(topic string, data []byte) error
	// Listen calls receive, which must not block, with each message on a topic.
	Listen(topic string, receive func(from string, data []byte)) (cancel func(), err error)
}

// Member is one node's part of the swarm's data.
type Member struct {
	Config
	Shards        *shard.Node
	Outbox        *outbox.Outbox
	Repairer      *repair.Repairer
	Reasoner      *reason.Service
	gate          *gate.Gate
	balancer      *balance.Balancer
	combiner      graph.Combiner
	statistics    graph.Statistics
	zones         zones
	subscriptions subscriptions
}

// Open starts a member, which works until life ends. Its owner then waits for
// the Runtime's goroutines and closes the store.
func Open(life context.Context, c Config) (*Member, error) {
	levelGate := newGate(c)
	c.Transport = levelGate
	m := &Member{Config: c, gate: levelGate}
	maps := map[byte]shard.Map{quadkey.CAN: m.zones.init(m)}
	for _, t := range tries {
		maps[t.Byte] = dht.NewMap(t.Space, c.Records)
	}
	config := shard.Config{
		Peer: c.Peer, Runtime: c.Runtime, Transport: c.Transport, Roster: c.Roster, Store: c.Store, Logger: c.Logger, Screen: c.Screen,
		Maps: maps, Fits: fits, Expand: graph.Expand, NewSorter: graph.Sorters(c.NewScratch), Witness: quadkey.SPO, Compile: graph.Compiler(expr.CompileFilter),
		KeepTombstones: c.KeepTombstones, Swarm: c.Settings.Swarm, Condemned: c.Condemned, Shelf: c.Shelf,
		Ephemeral: c.Ephemeral, Copied: c.Copied, Disk: c.Disk, Trusts: c.Trusts, Trouble: c.Trouble,
		Changed: func() { m.balancer.Wake() }, Foresee: func(ctx context.Context, arrivals []shard.Arrival) { m.balancer.Foresee(ctx, arrivals) },
	}
	m.subscriptions.init(m, &config)
	m.configureUpkeep(&config)
	var err error
	if m.Shards, err = shard.Open(life, config); err != nil {
		return nil, err
	}
	m.combiner.Life = life
	m.Roster = m.Shards.Roster // it knows which stores are lost
	m.gate.Roster = m.Roster
	m.balancer = balance.New(balance.Config{
		Shards: m.Shards, Roster: m.Roster, Settings: c.Settings, Runtime: c.Runtime, Logger: c.Logger, Streaming: m.Shards.Streaming,
		Limited: c.Disk.Limit > 0, Crowded: m.Shards.Crowded,
	})
	if err := m.Shards.Found(firstShards(c.Settings)); err != nil {
		return nil, err
	}
	if err := errors.Join(m.zones.start(life), m.subscriptions.start(life), m.startUpkeep(life)); err != nil {
		return nil, err
	}
	if err := m.startReasoner(life); err != nil {
		return nil, err
	}
	m.Shards.Start()
	m.startRaising(life)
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

// Wake tells the member that the members have changed. It does not block.
func (m *Member) Wake() {
	m.balancer.Wake()
	m.Shards.MembersChanged()
}

// Load returns what the member carries.
func (m *Member) Load() *protocol.Load { return m.balancer.Load() }

// Handle serves a call from another member.
func (m *Member) Handle(ctx context.Context, req *protocol.Request) *protocol.Response {
	if refusal := m.gate.Refusal(req); refusal != nil {
		return refusal
	}
	switch op := req.Op.(type) {
	case *protocol.Request_Report:
		return m.serveReport(ctx, op.Report)
	case *protocol.Request_Route:
		return m.zones.serve(ctx, req)
	case *protocol.Request_Reason:
		return m.Reasoner.Serve(ctx, op.Reason)
	case *protocol.Request_Mail:
		return m.subscriptions.serve(ctx, req)
	case *protocol.Request_Handover:
		return m.serveHandover(ctx, req)
	default:
		return m.Shards.Handle(ctx, req)
	}
}
