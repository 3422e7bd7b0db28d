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
	"io"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/gossip"
	"github.com/triplemesh/triplemesh/internal/net/kad"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/rpc"
	"github.com/triplemesh/triplemesh/protocol"
)

// ErrInvalid marks a Config that is wrong in itself, such as a malformed address.
var ErrInvalid = errors.New("invalid")

// Config says how to start. Listen, Announce, Bootstrap, Role, Capacity, Name and Site are remembered
// in Dir, and when empty they mean what they did the last time.
type Config struct {
	// Dir is the node's folder, which the caller has locked. If it is empty, the
	// node is a client that keeps nothing and by default does not listen.
	Dir string
	// Listen is TCP and QUIC multiaddrs, by default port 4747 of every
	// interface. If all are loopback, no other address is ever dialled.
	Listen []string
	// Announce is multiaddrs that lead to this node though no interface has them.
	// The single word "none" forgets those remembered.
	Announce []string
	// MapPorts asks the router to forward the ports, and MDNS looks for members on the LAN.
	MapPorts, MDNS bool
	// Invite is a token for a private swarm. It is not kept.
	Invite string
	// Bootstrap is multiaddrs of members, each ending in /p2p/ and a peer ID.
	// A new Dir with neither these nor an Invite founds a swarm.
	Bootstrap []string
	// Role is storage by default.
	Role member.Role
	// Capacity is the node's share of the load, 1 by default.
	Capacity float64
	// Name is what people call the node, and Site the place that may fail with it. The word "none" forgets either.
	Name, Site string
	// Incarnation names the node's store.
	Incarnation uint64
	// Settings are used only to found a swarm. Start fills in its name and founder.
	Settings member.Settings
	// Validator judges the DHT's records. Without one, all are refused.
	Validator kad.Validator
	// Twin, unless nil, is called once if, after Start, an older process turns out to have this
	// node's identity, or the members find this program too old for the swarm's level. The Network then
	// closes itself. If that is found sooner, Start fails instead.
	Twin func(error)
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
	warden   *warden   // nil in an open swarm
	lan      io.Closer // nil without mDNS
	log      *slog.Logger
	close    func() error

	loopbackOnly bool
	announce     []ma.Multiaddr
	// urgent holds a value when a heartbeat should not wait for its turn.
	urgent chan struct{}
	// behind names members that know what this node may not: revocations, or other members.
	behind chan string
	// yield stops this node, in favour of its twin or because it is too old for its swarm.
	yield context.CancelCauseFunc
	// shutOut is the refusal by which a member has said that this node is revoked.
	shutOut atomic.Pointer[string]
}

// Start founds, joins or returns to a swarm. ctx bounds only the start.
// Joining takes 10 s at most; returning needs no other member to be up.
func Start(ctx context.Context, config Config) (*Network, error) {
	return startSpeaking(ctx, config, level.Spoken)
}

func startSpeaking(ctx context.Context, config Config, speaks level.Range) (_ *Network, err error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if slices.ContainsFunc(config.Bootstrap, func(text string) bool { return strings.Contains(text, admit.TokenPrefix) }) {
		// Ahead of all else, since addresses are saved and quoted, and a token is a secret.
		return nil, fmt.Errorf("%w bootstrap address: that is an invite's token; give it as --invite", ErrInvalid)
	}
	dir := folder(config.Dir)
	state, err := dir.loadState()
	if err != nil {
		return nil, err
	}
	key, err := dir.identity(state)
	if err != nil {
		return nil, err
	}
	if (len(config.Bootstrap) > 0 || config.Invite != "") && state.Settings == nil {
		// Before anything else can fail, so that no later start founds a swarm.
		state.Bootstrap, state.Invited = config.Bootstrap, config.Invite != ""
		if err := dir.saveState(state); err != nil {
			return nil, err
		}
	}
	token, err := config.token(state)
	if err != nil {
		return nil, err
	}
	if err := config.complete(state, token); err != nil {
		return nil, err
	}
	if err := state.rememberNames(config); err != nil {
		return nil, err
	}
	ports, err := planPorts(config, state.Listen)
	if err != nil {
		return nil, err
	}
	if _, err := parseSeeds(config.Bootstrap, ports.loopbackOnly()); err != nil {
		return nil, err
	}
	announce, err := planAnnounce(config, state, ports)
	if err != nil {
		return nil, err
	}
	links, err := link.New(key, link.Options{LoopbackOnly: ports.loopbackOnly(), MapPorts: config.MapPorts}, config.Log)
	if err != nil {
		return nil, err
	}
	n := &Network{links: links, log: config.Log, loopbackOnly: ports.loopbackOnly(), announce: announce, urgent: make(chan struct{}, 1)}
	yielded, yield := context.WithCancelCause(context.Background())
	n.yield, n.behind = yield, make(chan string, maxGreetings)
	n.close = sync.OnceValue(n.stop)
	defer func() {
		if err != nil {
			_ = n.Close()
		}
	}()
	state.Listen, err = ports.listen(links, config.Log)
	if err != nil {
		return nil, err
	}
	state.Role, state.Capacity = config.Role, config.Capacity
	state.Start = nextStart(state.Start, time.Now())
	n.members = member.NewTable(&protocol.Heartbeat{
		Peer: n.ID(), Start: state.Start, Incarnation: config.Incarnation,
		Role: string(config.Role), Capacity: config.Capacity, Name: state.Name, Site: state.Site,
	}, time.Now)
	n.announceProgram(speaks)
	if err := dir.loadMembers(n.members); err != nil {
		return nil, err
	}
	if state.Settings == nil && len(state.Bootstrap) > 0 {
		// A join that fails is tried again with the same role and ports.
		if err := dir.saveState(state); err != nil {
			return nil, err
		}
	}
	answer, err := n.findSwarm(ctx, config, state, token)
	if err != nil {
		return nil, err
	}
	if err := n.enterLevel(state, answer); err != nil {
		return nil, err
	}
	if !state.Settings.Open {
		if err := n.guard(dir, admit.Identity{Peer: n.ID(), Key: key, Pass: state.pass()}, state, answer); err != nil {
			return nil, err
		}
	}
	// Members first: a folder that has settings must know whom to dial.
	if err := dir.saveMembers(n.members); err != nil {
		return nil, err
	}
	if err := dir.saveState(state); err != nil {
		return nil, err
	}
	n.keepLevel(dir, state)
	if err := n.serve(config, state); err != nil {
		return nil, err
	}
	n.keeper.awaitMembers(ctx, answer != nil)
	n.records.Refresh()
	if err := n.stopForTwin(yielded, config.Twin); err != nil {
		return nil, err
	}
	return n, nil
}

// guard sets up the checking of passes. answer is that of a bootstrap peer, or nil.
func (n *Network) guard(dir folder, self admit.Identity, state *state, answer *protocol.Hello) (err error) {
	n.warden, err = newWarden(dir, self, swarmOf(state.Settings.Settings))
	if err != nil {
		return err
	}
	if _, err := n.warden.learn(answer.GetRevocations().GetAll()); err != nil {
		return err
	}
	own := n.warden.own
	if !own.Access.Writes() && state.Role != member.Client {
		return errReaderRole
	}
	n.members.Amend(func(beat *protocol.Heartbeat) { beat.Access, beat.Invite = string(own.Access), own.Invite })
	n.applyLedger()
	return nil
}

var errReaderRole = fmt.Errorf("%w role: a reader or a writer holds no shards and relays nothing, so it can only be a client; "+
	"to store, ask for an invite with --role member", ErrInvalid)

// token returns the invite, or nil if there is none.
func (c *Config) token(state *state) (*admit.Token, error) {
	if c.Invite == "" {
		return nil, nil
	}
	token, err := admit.ParseToken(c.Invite)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w invite: %w", ErrInvalid, err)
	case state.Settings != nil && token.Swarm != swarmOf(state.Settings.Settings):
		return nil, errors.New("the invite is for another swarm than this data folder; use an empty --data folder to join it")
	case state.Settings != nil:
		// A member needs no invite, and its command line may keep one that has long expired.
		return nil, nil
	}
	return token, nil
}

// complete checks the role and the capacity, or fills them in.
func (c *Config) complete(state *state, token *admit.Token) error {
	if token != nil && !token.Access.Writes() {
		c.Role = cmp.Or(c.Role, member.Client)
		if c.Role != member.Client {
			return errReaderRole
		}
	}
	if c.Dir == "" {
		if c.Role != "" && c.Role != member.Client {
			return fmt.Errorf("%w role %q: a node without a data folder can only be a client; give --data", ErrInvalid, c.Role)
		}
		c.Role = member.Client
	}
	c.Role = cmp.Or(c.Role, state.Role, member.Storage)
	if !slices.Contains([]member.Role{member.Storage, member.Client, member.Bootstrap}, c.Role) {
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
	n.records, err = kad.New(n.links, n.settings.Swarm, config.Role != member.Client, config.Validator, n.writes, n.readsAll)
	if err != nil {
		return err
	}
	n.gossip, err = gossip.New(n.links.Host(), n.mayPublish, n.mayListen, config.Log)
	if err != nil {
		return err
	}
	if err := n.traverse(); err != nil {
		return err
	}
	n.links.Start(&greeter{n})
	n.keeper, err = startKeeper(n, folder(config.Dir), state.Bootstrap)
	if err != nil {
		return err
	}
	if config.MDNS && !n.loopbackOnly {
		// A service's name has 15 characters at most.
		n.lan, err = n.links.SearchLAN(fmt.Sprintf("tm-%.12s", n.settings.Swarm))
		if err != nil {
			n.log.Warn("going on without mDNS", "cause", err)
		}
	}
	return nil
}

// ID is this node's peer ID.
func (n *Network) ID() string { return n.links.ID().String() }

// Addrs is the multiaddrs by which others can join, the most widely reachable first.
func (n *Network) Addrs() []string {
	addrs := n.direct()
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
	if n.lan != nil {
		err = errors.Join(err, n.lan.Close())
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
