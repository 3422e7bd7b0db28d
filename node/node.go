// Package node embeds a member of a Triplemesh swarm in a Go program.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/bootstrap"
	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/store"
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
	n.closers = append(n.closers, func() error { end(); n.member.Shards.Stop(); return nil }, n.farewell)
	return n.api.init(n)
}

// openFolder locks the data folder and opens its store, or one in memory if there is no folder.
func (n *Node) openFolder(incarnation uint64) (*store.Store, error) {
	dir := n.config.DataDir
	options := store.Options{FS: vfs.NewMem(), Dir: "store", Incarnation: incarnation, Logger: n.config.Logger}
	if dir == "" {
		return store.Open(options)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data folder; choose another with --data: %w", err)
	}
	lock, err := lockFolder(dir)
	if err != nil {
		return nil, err
	}
	n.closers = append(n.closers, lock.Close)
	n.tempDir = filepath.Join(dir, "tmp")
	if err := errors.Join(os.RemoveAll(n.tempDir), os.Mkdir(n.tempDir, 0o700)); err != nil {
		return nil, err
	}
	options.FS, options.Dir = vfs.Default, filepath.Join(dir, "store")
	n.disk.dir = options.Dir
	if n.config.OnDiskFull != nil {
		options.FS = vfs.OnDiskFull(options.FS, n.config.OnDiskFull)
	}
	return openStore(options)
}

func lockFolder(dir string) (io.Closer, error) {
	// The lock tells holders in one process apart by their path.
	real, err := filepath.Abs(dir)
	if err == nil {
		real, err = filepath.EvalSymlinks(real)
	}
	if err != nil {
		return nil, err
	}
	lock, err := vfs.Default.Lock(filepath.Join(real, "lock"))
	if _, cannotOpen := errors.AsType[*os.PathError](err); cannotOpen {
		return nil, fmt.Errorf("cannot write to the data folder; choose another with --data: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("the data folder %s is locked by another running node: stop that node, or give this one its own folder with --data", dir)
	}
	return lock, nil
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

func (n *Node) store(via string) (source.Store, error) {
	switch index := graph.Index(via); index {
	case "", graph.DHT, graph.CAN:
		return screenedStore{n.member.Graph(index), n}, nil
	default:
		return nil, invalidError{fmt.Errorf("via must be dht or can, not %q", via)}
	}
}
