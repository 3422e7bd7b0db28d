// Package swarm puts one member's data path together: the shard layer, both
// indexes and the balancer. A real node and the simulator differ only in the
// Config that they hand it.
package swarm

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/outbox"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/index/repair"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe"
	"github.com/triplemesh/triplemesh/internal/swarm/gate"
	"github.com/triplemesh/triplemesh/internal/swarm/health"
	"github.com/triplemesh/triplemesh/protocol"
)

// charterRegister holds the swarm's charter.
var charterRegister = []byte{keyspace.Records, 'c'}

// Config is a member's world.
type Config struct {
	Peer string
	// Settings are those that the swarm was founded with. Member.CurrentSettings has the changes since.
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
	NewScratch func() (writing.Scratch, error)
	// KeepRefused, unless nil, takes the queued writes that the swarm refuses.
	KeepRefused outbox.Keeper
	// Poster, unless nil, lets the member post to webhooks.
	Poster subscribe.Poster
	// KeepHistory, unless nil, replaces history.DefaultKeep in a new swarm.
	KeepHistory *time.Duration
	// FillBytes is as in secondary.NewKeeper.
	FillBytes int
	// The rest are as in shard.Config.
	StrictRouting     bool
	Condemned         func(*shard.Unfit)
	Shelf             shard.Shelf
	Ephemeral, Copied bool
	Disk              shard.Disk
	Trusts            func(peer string) bool
	Trouble           func(peer string) string
	Screen            func(*protocol.Request) error
	KeepTombstones    time.Duration
	Memory            *memory.Accountant
	Cores             int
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
	Health        *health.Monitor
	Secondary     *secondary.Keeper
	Reasoner      *reason.Service
	keeper        *history.Keeper
	gate          *gate.Gate
	balancer      *balance.Balancer
	combiner      writing.Combiner
	statistics    reading.Statistics
	zones         zones
	subscriptions subscribe.Service
	// opened says that openHistory has ended.
	opened atomic.Bool
}

// Open starts a member, which works until life ends. Its owner then waits for
// the Runtime's goroutines and closes the store.
func Open(life context.Context, c Config) (*Member, error) {
	levelGate := newGate(c)
	c.Transport = levelGate
	m := &Member{Config: c, gate: levelGate}
	maps := map[byte]shard.Map{}
	for _, space := range keyspace.All() {
		if space.IsTrie() {
			maps[space.Letter] = dht.NewMap(space.Trie(), c.Records)
		} else {
			maps[space.Letter] = m.zones.init(m)
		}
	}
	delivery := writing.Delivery{Subscriptions: &m.subscriptions, NewScratch: c.NewScratch}
	config := shard.Config{
		Peer: c.Peer, Runtime: c.Runtime, Transport: c.Transport, Roster: c.Roster, Store: c.Store, Logger: c.Logger, Screen: c.Screen,
		Maps: maps, Fits: fits, Witness: keyspace.SPO, Watched: keyspace.CAN, Compile: compileProgram, Memory: c.Memory, Cores: c.Cores,
		Written: keyspace.QuadLetters(), Unfounded: secondary.Unfounded, Complete: []byte{keyspace.CAN, keyspace.SPO, keyspace.POS, keyspace.OSP},
		CharterKey: charterRegister, AtLevelTwo: m.hasCommits, Horizon: func(space byte, latest uint64) uint64 { return m.keeper.Horizon(space, latest) },
		OldestRead: func() uint64 { return m.keeper.OldestRead() },
		Hooks: shard.Hooks{
			Expansion: delivery.Expansion, Unfed: delivery.Unfed,
			Expand: delivery.Expand, NewSorter: delivery.NewSorter, WantsSorted: delivery.AnnouncesSorted, Announce: delivery.Announce, Count: history.Count,
			Adopt:   func(ctx context.Context, w *shard.Write, t shard.Terms) error { return m.Graph("").Adopt(ctx, w, t) },
			Foresee: func(ctx context.Context, arrivals []shard.Arrival) bool { return m.balancer.Foresee(ctx, arrivals) },
		},
		KeepTombstones: c.KeepTombstones, Swarm: c.Settings.Swarm, Condemned: c.Condemned, Shelf: c.Shelf,
		Ephemeral: c.Ephemeral, Copied: c.Copied, GoneAfter: m.repairAfter, Disk: c.Disk, Trusts: c.Trusts, Trouble: c.Trouble,
		StrictRouting: c.StrictRouting, Changed: func() { m.balancer.Wake() },
	}
	var err error
	m.Shards, err = shard.Open(life, config)
	if err != nil {
		return nil, err
	}
	m.combiner.Life, m.keeper = life, history.NewKeeper(m.Shards)
	m.Roster = m.Shards.Roster // it knows which stores are lost
	m.gate.Roster = m.Roster
	m.Health = m.newMonitor(life)
	m.balancer = balance.New(balance.Config{
		Shards: m.Shards, Roster: m.Roster, Runtime: c.Runtime, Logger: c.Logger, Streaming: m.Shards.Streaming,
		Settings: m.CurrentSettings, Edition: func() uint64 { return m.Shards.Charter.Current().Edition }, AtLevelTwo: m.hasCommits,
		Limited: c.Disk.Limit > 0, Crowded: m.Shards.Crowded, Watches: m.Shards.Watches.Count,
	})
	m.Shards.Charter.Watch(func(*charter.Charter) { m.balancer.Wake() })
	if err := m.Shards.Found(slices.DeleteFunc(firstShards(c.Settings), isFoundedLater)); err != nil {
		return nil, err
	}
	if err := errors.Join(m.zones.start(life), m.subscriptions.Start(life, m.Graph(""), m.Hints, c.Poster), m.startUpkeep(life)); err != nil {
		return nil, err
	}
	if err := m.startReasoner(life); err != nil {
		return nil, err
	}
	m.Shards.Start()
	m.startRaising(life)
	c.Runtime.Go(func() {
		m.openHistory(life)
		m.keeper.Run(life)
	})
	c.Runtime.Go(func() { m.balancer.Run(life) })
	c.Runtime.Go(func() { m.Secondary.Run(life) })
	c.Runtime.Go(func() { m.publishLoop(life) })
	return m, nil
}

func isFoundedLater(s *protocol.Shard) bool {
	return shard.Space(s) == keyspace.History || keyspace.Of(shard.Space(s)).IsSecondary()
}

// firstShards returns the shards that a swarm starts with, all at its founder.
func firstShards(settings member.Settings) []*protocol.Shard {
	founder := []*protocol.Holder{{Peer: settings.Founder, Incarnation: settings.FounderIncarnation}}
	var first []*protocol.Shard
	for _, space := range keyspace.All() {
		first = append(first, space.Found(settings.FounderIncarnation, founder)...)
	}
	return first
}

// Wake tells the member that the members have changed. It does not block.
func (m *Member) Wake() {
	m.balancer.Wake()
	m.Shards.MembersChanged()
}

// Load returns what the member carries.
func (m *Member) Load() *protocol.Load {
	load := m.balancer.Load()
	load.Held, load.Edition = m.Shards.OldestHeld(), m.Shards.Charter.Current().Edition
	load.Frontier = m.Shards.Frontier()
	return load
}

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
		return m.subscriptions.Serve(ctx, op.Mail)
	case *protocol.Request_Handover:
		// A node of the first release offers its write, and makes it itself when it is given no seat.
		return &protocol.Response{Handover: &protocol.HandoverReply{Outcome: protocol.HandoverReply_OUTCOME_FAILED}}
	default:
		return m.Shards.Handle(ctx, req)
	}
}
