// Package bootstrap puts a node on the network: it keeps the node's identity,
// founds or joins a swarm, admits peers and stays in touch with the members.
//
// It is what package node stands on. Programs that embed Triplemesh use that
// package; the internal types that appear here may change.
package bootstrap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/gossip"
	"github.com/triplemesh/triplemesh/internal/kad"
	"github.com/triplemesh/triplemesh/internal/link"
	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/internal/rpc"
	"github.com/triplemesh/triplemesh/protocol"
)

// ErrInvalid marks a Config that is wrong in itself, such as a malformed address.
var ErrInvalid = errors.New("invalid")

// Config says how to start. Listen, Bootstrap, Role and Capacity are remembered
// in Dir, and when empty they mean what they did the last time.
type Config struct {
	// Dir is the node's folder, which the caller has locked. If it is empty, the
	// node is a client that keeps nothing and by default does not listen.
	Dir string
	// Listen is TCP and QUIC multiaddrs, by default port 4747 of every IPv4
	// interface. If all are loopback, no other address is ever dialled.
	Listen []string
	// Bootstrap is multiaddrs of members, each ending in /p2p/ and a peer ID.
	// A new Dir without any founds a swarm.
	Bootstrap []string
	// Role is storage by default.
	Role member.Role
	// Capacity is the node's share of the load, 1 by default.
	Capacity float64
	// Incarnation names the node's store.
	Incarnation uint64
	// Settings are used only to found a swarm. Start fills in its name and founder.
	Settings member.Settings
	// Validator judges the DHT's records. Without one, all are refused.
	Validator kad.Validator
	// Log may be nil.
	Log *slog.Logger
}

// Network is a node's place in a swarm. It is safe for concurrent use.
type Network struct {
	settings member.Settings
	links    *link.Links
	members  *member.Table
	calls    *rpc.Endpoint
	records  *kad.Records
	gossip   *gossip.Router
	keeper   *keeper
	close    func() error
}

// Start founds, joins or returns to a swarm. ctx bounds only the start.
// Joining takes 10 s at most; returning needs no other member to be up.
func Start(ctx context.Context, config Config) (_ *Network, err error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	dir := folder(config.Dir)
	state, err := dir.loadState()
	if err != nil {
		return nil, err
	}
	key, err := dir.identity(state)
	if err != nil {
		return nil, err
	}
	if len(config.Bootstrap) > 0 && state.Settings == nil {
		// Before anything else can fail, so that no later start founds a swarm.
		state.Bootstrap = config.Bootstrap
		if err := dir.saveState(state); err != nil {
			return nil, err
		}
	}
	if err := config.complete(state); err != nil {
		return nil, err
	}
	ports, err := planPorts(config, state.Listen)
	if err != nil {
		return nil, err
	}
	links, err := link.New(key, ports.loopbackOnly(), config.Log)
	if err != nil {
		return nil, err
	}
	n := &Network{links: links}
	n.close = sync.OnceValue(n.stop)
	defer func() {
		if err != nil {
			_ = n.Close()
		}
	}()
	if state.Listen, err = ports.listen(links, config.Log); err != nil {
		return nil, err
	}
	state.Role, state.Capacity = config.Role, config.Capacity
	state.Start = max(state.Start+1, uint64(time.Now().UnixMilli()))
	n.members = member.NewTable(&protocol.Heartbeat{
		Peer: n.ID(), Start: state.Start, Incarnation: config.Incarnation,
		Role: string(config.Role), Capacity: config.Capacity,
	}, time.Now)
	if err := dir.loadMembers(n.members); err != nil {
		return nil, err
	}
	if state.Settings == nil && len(state.Bootstrap) > 0 {
		// A join that fails is tried again with the same role and ports.
		if err := dir.saveState(state); err != nil {
			return nil, err
		}
	}
	joined, err := n.findSwarm(ctx, config, state, ports.loopbackOnly())
	if err != nil {
		return nil, err
	}
	// Members first: a folder that has settings must know whom to dial.
	if err := dir.saveMembers(n.members); err != nil {
		return nil, err
	}
	if err := dir.saveState(state); err != nil {
		return nil, err
	}
	if err := n.serve(config, state); err != nil {
		return nil, err
	}
	n.keeper.awaitMembers(ctx, joined)
	n.records.Refresh()
	return n, nil
}

// complete checks the role and the capacity, or fills them in.
func (c *Config) complete(state *state) error {
	if c.Dir == "" {
		if c.Role != "" && c.Role != member.Client {
			return fmt.Errorf("%w role %q: a node without a data folder can only be a client; give --data", ErrInvalid, c.Role)
		}
		c.Role = member.Client
	}
	c.Role = cmp.Or(c.Role, state.Role, member.Storage)
	if !c.Role.Valid() {
		return fmt.Errorf("%w role %q: use storage, client or bootstrap", ErrInvalid, c.Role)
	}
	c.Capacity = cmp.Or(c.Capacity, state.Capacity, 1)
	if !(c.Capacity > 0) || math.IsInf(c.Capacity, 0) {
		return fmt.Errorf("%w capacity %v: use a positive number", ErrInvalid, c.Capacity)
	}
	return nil
}

// serve starts every protocol, and only then lets peers in.
func (n *Network) serve(config Config, state *state) (err error) {
	n.settings = state.Settings.settings()
	n.calls = rpc.New(n.links)
	n.records, err = kad.New(n.links, n.settings.Swarm, config.Role != member.Client, config.Validator)
	if err != nil {
		return err
	}
	if n.gossip, err = gossip.New(n.links.Host(), config.Log); err != nil {
		return err
	}
	n.links.Start(&greeter{Network: n, log: config.Log})
	n.keeper, err = startKeeper(n, folder(config.Dir), state.Bootstrap, config.Log)
	return err
}

// ID is this node's peer ID.
func (n *Network) ID() string { return n.links.ID().String() }

// Addrs is the multiaddrs by which others can join, the most widely reachable first.
func (n *Network) Addrs() []string {
	addrs := n.announced()
	for i := range addrs {
		addrs[i] += "/p2p/" + n.ID()
	}
	return addrs
}

// Role is this node's role.
func (n *Network) Role() member.Role { return n.members.Role(n.ID()) }

// Settings are the swarm's settings.
func (n *Network) Settings() member.Settings { return n.settings }

// Members is this node's view of the members.
func (n *Network) Members() *member.Table { return n.members }

// RPC makes and serves calls.
func (n *Network) RPC() *rpc.Endpoint { return n.calls }

// Records is the swarm's DHT.
func (n *Network) Records() *kad.Records { return n.records }

// Hints is the swarm's gossip topics.
func (n *Network) Hints() *gossip.Hints { return n.gossip.Hints(n.settings.Swarm) }

// Close leaves the network, though not the swarm. It fails the calls under way,
// and waits for handlers and listeners. It may be called more than once.
func (n *Network) Close() error { return n.close() }

func (n *Network) stop() error {
	var err error
	if n.keeper != nil {
		err = n.keeper.stop()
	}
	// Gossipsub's stream handlers need telling to stop, and its listeners may be
	// waiting on a call, so the two close together.
	var closing sync.WaitGroup
	if n.gossip != nil {
		closing.Go(n.gossip.Close)
	}
	err = errors.Join(err, n.links.Close())
	closing.Wait()
	if n.records != nil {
		err = errors.Join(err, n.records.Close())
	}
	return err
}
