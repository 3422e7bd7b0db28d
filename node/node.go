// Package node embeds a member of a Triplemesh swarm in a Go program.
package node

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/bootstrap"
	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/api/remote"
	"github.com/triplemesh/triplemesh/internal/api/webhook"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/base/loglimit"
	"github.com/triplemesh/triplemesh/internal/base/machine"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/spill"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/internal/swarm/shelf"
)

// farewellTime bounds the tidying that Close does while the swarm can still be reached.
const farewellTime = time.Second

// Node is a member of a swarm. It is safe for concurrent use.
type Node struct {
	config  Config
	tempDir string
	// memory counts what requests hold, and spill takes what does not fit.
	memory    *memory.Accountant
	spill     *spill.Space
	network   *bootstrap.Network
	member    *swarm.Member
	guest     guest
	api       apiState
	shelf     *shelf.Shelf
	departure departure
	lost      chan struct{}
	// condemned is set once the shelf has noted that the store is unfit.
	condemned atomic.Bool
	halted    chan error

	// closers undo the steps of Open, and run last to first.
	closers []func() error
	close   func() error
}

// Open founds a swarm, joins one or returns to one. ctx bounds only the opening.
func Open(ctx context.Context, config Config) (*Node, error) {
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	config.Logger = slog.New(loglimit.Wrap(config.Logger.Handler()))
	n := &Node{config: config, lost: make(chan struct{}), halted: make(chan error, 1)}
	n.departure.init()
	n.close = sync.OnceValue(func() (err error) {
		for _, undo := range slices.Backward(n.closers) {
			err = errors.Join(err, undo())
		}
		loglimit.Flush(config.Logger.Handler())
		return err
	})
	err := n.open(ctx)
	if err == nil {
		return n, nil
	}
	select {
	case err = <-n.halted:
	default:
	}
	// The next opening sets the store aside, or says why it cannot.
	if closing := n.close(); closing != nil || !n.condemned.Load() {
		return nil, errors.Join(err, closing)
	}
	return Open(ctx, config)
}

func (n *Node) open(ctx context.Context) error {
	c := &n.config
	settings, err := c.settings()
	if err != nil {
		return err
	}
	fetcher, err := fetch.New(fetch.Config{Allow: c.AllowURLs})
	if err != nil {
		return fault.Mark(ErrInvalid, err)
	}
	runtime := &run.System{}
	disk, err := n.openFolder(runtime.Random() | 1)
	if err != nil {
		return err
	}
	n.memory, n.spill = memory.New(runtime, c.memoryLimits()), spill.New(n.tempDir, maxSpillBytes)
	copied, err := wasCopied(c.DataDir, disk)
	if damage := disk.Damage(); damage != nil {
		n.condemn(&shard.Unfit{Cause: shard.Damaged, Detail: damage.Error()})
		return damage
	} else if err != nil {
		return err
	}
	life, end := context.WithCancel(context.Background())
	n.closers = append(n.closers, n.keepTallies, func() error { end(); runtime.Wait(); return nil })

	n.network, err = bootstrap.Start(ctx, bootstrap.Config{
		Dir: c.DataDir, Listen: c.Listen, Bootstrap: c.Bootstrap, Role: member.Role(c.Role), Capacity: c.Capacity,
		Announce: c.Announce, MapPorts: c.MapPorts, MDNS: c.MDNS, Invite: c.Invite, Name: c.Name, Site: c.Site,
		Incarnation: disk.Incarnation(), Settings: settings, Validator: dht.Validator{}, Log: c.Logger,
		Twin: func(err error) { n.halted <- err; end() },
	})
	if errors.Is(err, bootstrap.ErrInvalid) {
		return fault.Mark(ErrInvalid, err)
	} else if err != nil {
		return err
	}
	n.closers = append(n.closers, func() error { end(); return n.network.Close() })

	n.guest.init(n)
	n.closers = append(n.closers, func() error { n.guest.remote.Close(); return nil })
	n.member, err = swarm.Open(life, swarm.Config{
		Peer: n.network.ID(), Settings: n.network.Settings(), Runtime: runtime, Transport: trustedCalls{n},
		Roster: n.network.Members().WithExpelled(), Records: trustedRecords{n.network.Records(), n}, Hints: n.network.Hints(), Store: disk, Logger: c.Logger,
		Levels: n.network.Members(), NewScratch: n.newScratch, KeepRefused: n.keepRefused, Screen: n.screen, Trusts: n.network.Writes, Trouble: n.network.Members().Trouble,
		Poster: entitledPoster{webhook.Poster{Fetcher: fetcher}, n},
		Memory: n.memory, Cores: machine.This().Cores, Shelf: n.shelf, Ephemeral: c.DataDir == "", Copied: copied, StrictRouting: c.StrictRouting,
		// Without heartbeats the others replace this holder, even if its program never opens it again.
		Condemned: func(unfit *shard.Unfit) { n.condemn(unfit); runtime.Go(func() { _ = n.network.Close() }) },
		Disk:      shard.Disk{Limit: c.DiskLimit, Used: disk.Size, Full: n.network.SetFull},
	})
	if err != nil {
		return err
	}
	c.warnOfIgnored(n.member.CurrentSettings())
	if err := n.followBook(); err != nil {
		return err
	}
	n.network.Members().ReportLoad(n.member.GossipedLoad)
	n.network.Members().Notify(n.member.Wake)
	n.network.RPC().Serve(n.serve)
	n.network.KeepOrder(life, runtime, swarm.Revocations{Shards: n.member.Shards})
	n.closers = append(n.closers, func() error { end(); n.member.Shards.Stop(); return nil }, n.farewell)
	if copied {
		c.Logger.Info("the data folder has been copied or restored, so the node first waits to hear from its swarm")
	}
	if err := n.hearFromSwarm(ctx, life, runtime); err != nil {
		return err
	}
	if c.DataDir != "" {
		if err := settleInPlace(c.DataDir, disk); err != nil {
			return err
		}
	}
	if err := n.api.init(n, fetcher); err != nil {
		return err
	}
	return n.serveGuests()
}

func (n *Node) farewell() error {
	n.api.close()
	ctx, cancel := context.WithTimeout(context.Background(), farewellTime)
	defer cancel()
	_ = n.member.Shards.Rest(ctx) // the log's holders do it otherwise
	return nil
}

// Close stops the node, which stays a member of its swarm. Calls still under way
// on other goroutines fail.
func (n *Node) Close() error { return n.close() }

// Halted yields the reason, once, if the node has stopped by itself, as the later of
// two processes with one identity does. All that is left to do is to Close it.
func (n *Node) Halted() <-chan error { return n.halted }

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

// store returns the swarm's quads within the node's rights, read through an index or, with "", through the better one.
func (n *Node) store(via reading.Index) source.Store {
	if member := n.guest.client(); member != nil {
		return remote.Store{Store: n.wholeStore(via), Client: member}
	}
	return n.restrict(n.wholeStore(via), n.ownRights())
}
