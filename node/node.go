// Package node embeds a member of a Triplemesh swarm in a Go program.
package node

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/bootstrap"
	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
)

// farewellTime bounds the tidying that Close does while the swarm can still be reached.
const farewellTime = time.Second

// Node is a member of a swarm. It is safe for concurrent use.
type Node struct {
	config    Config
	tempDir   string
	network   *bootstrap.Network
	member    *swarm.Member
	notifier  source.Notifier
	api       apiState
	disk      diskUse
	departure departure
	lost      chan struct{}

	// closers undo the steps of Open, and run last to first.
	closers []func() error
	close   func() error
}

// Open founds a swarm, joins one or returns to one. ctx bounds only the opening.
func Open(ctx context.Context, config Config) (*Node, error) {
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	n := &Node{config: config, lost: make(chan struct{})}
	n.departure.init()
	n.close = sync.OnceValue(func() (err error) {
		for _, undo := range slices.Backward(n.closers) {
			err = errors.Join(err, undo())
		}
		return err
	})
	if err := n.open(ctx); err != nil {
		return nil, errors.Join(err, n.close())
	}
	if n.hearsOfLoss(ctx) {
		if err := n.close(); err != nil {
			return nil, err
		}
		return Open(ctx, config)
	}
	return n, nil
}

func (n *Node) open(ctx context.Context) error {
	c := &n.config
	settings, err := c.settings()
	if err != nil {
		return err
	}
	runtime := &run.System{}
	disk, err := n.openFolder(runtime.Random() | 1)
	if err != nil {
		return err
	}
	life, end := context.WithCancel(context.Background())
	n.closers = append(n.closers, disk.Close, n.keepTallies, func() error { end(); runtime.Wait(); return nil })

	n.network, err = bootstrap.Start(ctx, bootstrap.Config{
		Dir: c.DataDir, Listen: c.Listen, Bootstrap: c.Bootstrap, Role: member.Role(c.Role), Capacity: c.Capacity,
		Announce: c.Announce, MapPorts: c.MapPorts, MDNS: c.MDNS, Invite: c.Invite,
		Incarnation: disk.Incarnation(), Settings: settings, Validator: dht.Validator{}, Log: c.Logger,
	})
	if errors.Is(err, bootstrap.ErrInvalid) {
		return invalidError{err}
	} else if err != nil {
		return err
	}
	n.closers = append(n.closers, func() error { end(); return n.network.Close() })
	c.warnOfIgnored(n.network.Settings())
	if c.DiskLimit > 0 {
		n.checkDisk()
		runtime.Go(func() { n.watchDisk(life) })
	}

	n.member, err = swarm.Open(life, swarm.Config{
		Peer: n.network.ID(), Settings: n.network.Settings(), Runtime: runtime, Transport: n.network.RPC(),
		Roster: n.network.Members().WithExpelled(), Records: n.network.Records(), Hints: n.network.Hints(), Store: disk, Logger: c.Logger,
		NewScratch: n.newScratch, Screen: n.screen, Lost: sync.OnceFunc(func() { close(n.lost) }),
	})
	if err != nil {
		return err
	}
	n.notifier = screenedNotifier{n.member.Notifier(), n}
	n.network.Members().ReportLoad(n.member.Load)
	n.network.Members().Notify(n.member.Wake)
	n.network.RPC().Serve(n.serve)
	n.network.KeepOrder(life, runtime, swarm.Revocations{Shards: n.member.Shards})
	n.closers = append(n.closers, func() error { end(); n.member.Shards.Stop(); return nil }, n.farewell)
	return n.api.init(n)
}

func (n *Node) farewell() error {
	n.api.close()
	ctx, cancel := context.WithTimeout(context.Background(), farewellTime)
	defer cancel()
	_ = n.member.Shards.CloseFinished(ctx) // the log's holders do it otherwise
	return nil
}

// Close stops the node, which stays a member of its swarm. Calls still under way
// on other goroutines fail.
func (n *Node) Close() error { return n.close() }

func (n *Node) keepTallies() error {
	if n.member == nil {
		return nil
	}
	return n.member.Shards.KeepTallies()
}

// PeerID returns the node's lasting name.
func (n *Node) PeerID() string { return n.network.ID() }

// Addrs returns the multiaddrs by which other nodes can join.
func (n *Node) Addrs() []string { return n.network.Addrs() }

// store returns the swarm's quads, read through an index or, with "", through the better one.
func (n *Node) store(via graph.Index) source.Store { return screenedStore{n.member.Graph(via), n} }
