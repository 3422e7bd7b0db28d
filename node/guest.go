package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/api/tunnel"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// askTime bounds a client's question of what it may do.
	askTime = 2 * time.Second
	// askPause is how often a client looks whether that may have changed, which takes no call.
	askPause = 250 * time.Millisecond
	// maxHostsTried bounds the storage members that a guest dials for one request.
	maxHostsTried = 4
)

var errGuestCalls = fault.Mark(fault.ErrForbidden, errors.New("this node is a guest of its swarm, so it cannot do that itself; use its HTTP API or the command line"))

// guest is a node's side of being served by storage members. docs/rights.md says when it is.
type guest struct {
	node      *Node
	transport *http.Transport
	remote    *client.Client
	// seed spreads the guests over the members.
	seed maphash.Seed
	// told is nil until a storage member has said what this node may do. A guest has no charter in which to look.
	told atomic.Pointer[admit.Allowance]
}

func (g *guest) init(n *Node) {
	g.node, g.seed = n, maphash.MakeSeed()
	g.transport = tunnel.NewTransport(g.hosts, func(ctx context.Context, member string) (net.Conn, error) {
		conn, err := n.network.GuestStreams().Dial(ctx, member)
		if reason := n.network.ShutOut(); err != nil && reason != "" {
			err = errors.New(reason)
		}
		return conn, err
	})
	g.remote = client.Through(g.transport, "")
}

// client leads to a storage member. It is nil unless this node is a guest, in a swarm whose members can serve one.
func (g *guest) client() *client.Client {
	network := g.node.network
	allowance := g.told.Load()
	if allowance == nil {
		allowance = new(network.Rights().Own())
	}
	if !allowance.Guest || network.Members().Level() < level.Rights.Level {
		return nil
	}
	return g.remote
}

// hosts lists the storage members, the best first. Those that seem to be down come last, since that is only a hint.
func (g *guest) hosts() (peers []string) {
	table := g.node.network.Members()
	for _, m := range table.Members() {
		if m.Role == member.Storage {
			peers = append(peers, m.Peer)
		}
	}
	rank := func(peer string) int {
		return slices.Index([]bool{table.Link(peer) == member.LinkDirect, table.Alive(peer), true}, true)
	}
	slices.SortFunc(peers, func(a, b string) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(maphash.String(g.seed, a), maphash.String(g.seed, b)))
	})
	return peers[:min(len(peers), maxHostsTried)]
}

// keepInformed has a client ask what it may do: now, and again whenever the members show a later charter.
func (g *guest) keepInformed(ctx, life context.Context, runtime run.Runtime) {
	network := g.node.network
	if access := network.Access(); network.Role() != member.Client || access == "" || access == admit.Admin {
		return
	}
	var asked uint64
	look := func(ctx context.Context) {
		if edition := g.latestEdition(); edition > asked && g.ask(ctx) == nil {
			asked = edition
		}
	}
	look(ctx)
	runtime.Go(func() {
		for run.Sleep(life, runtime, askPause) == nil {
			look(life)
		}
	})
}

func (g *guest) latestEdition() (edition uint64) {
	for _, m := range g.node.network.Members().Members() {
		if m.Alive && m.Role == member.Storage {
			edition = max(edition, m.Load.GetEdition())
		}
	}
	return edition
}

func (g *guest) ask(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	caller, err := g.remote.Rights(ctx)
	if err != nil {
		return err
	}
	allowed, err := caller.Parse()
	if err == nil {
		g.told.Store(&admit.Allowance{Terms: admit.Terms{Access: g.node.network.Access(), Rights: allowed}, Guest: caller.Guest})
	}
	return err
}

// findToken serves the few routes that a guest answers itself.
func (g *guest) findToken(ctx context.Context, text string) (book.Token, error) {
	caller, err := client.Through(g.transport, text).Rights(ctx)
	if err != nil {
		return book.Token{}, err
	}
	allowed, err := caller.Parse()
	return book.Token{Name: caller.Token, Rights: allowed}, err
}

// status is that of a storage member, with this node's own name, addresses and links.
func (g *guest) status(ctx context.Context) (status.Swarm, error) {
	n := g.node
	swarm, err := g.remote.Status(ctx)
	if err != nil {
		return swarm, err
	}
	swarm.PeerID, swarm.Addrs, swarm.Refused, swarm.SetAside = n.PeerID(), append([]string{}, n.Addrs()...), 0, nil
	swarm.Queued, _ = n.member.Outbox.Waiting() // they are from a time when it was trusted, and wait until it is again
	for i := range swarm.Members {
		swarm.Members[i].Link = string(n.network.Members().Link(swarm.Members[i].PeerID))
	}
	return swarm, nil
}

// serveGuests has a storage member answer the requests that come over its links.
func (n *Node) serveGuests() error {
	if n.network.Role() != member.Storage {
		return nil
	}
	listener, err := n.network.GuestStreams().Listen()
	if err != nil {
		return fmt.Errorf("listening for guests: %w", err)
	}
	stop := tunnel.Serve(listener, n.Handler(), slog.NewLogLogger(n.config.Logger.Handler(), slog.LevelDebug))
	n.closers = append(n.closers, func() error {
		n.api.server.Close() // first, so that the requests under way are told why they end
		stop()
		return nil
	})
	return nil
}

// trustedCalls is the transport of the shard layer. No call goes from a guest, which the holders would refuse, nor to one, which it might tell too much.
type trustedCalls struct{ *Node }

func (t trustedCalls) Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	if t.guest.client() != nil {
		return nil, errGuestCalls
	}
	if role := t.network.Members().Role(peer); !role.HoldsShards() && peer != t.PeerID() {
		if allowance := t.network.Rights().Of(peer); allowance.Guest && (allowance.Access != "" || role == member.Client) {
			return nil, fmt.Errorf("peer %s takes no calls: it is a guest, or a client that is not linked", peer)
		}
	}
	return t.network.RPC().Call(ctx, peer, req)
}

// trustedRecords spares the members the look-ups of a guest's own upkeep.
type trustedRecords struct {
	dht.Records
	node *Node
}

func (t trustedRecords) Get(ctx context.Context, key string) ([]byte, error) {
	if t.node.guest.client() != nil {
		return nil, errGuestCalls
	}
	return t.Records.Get(ctx, key)
}

func (t trustedRecords) GetBest(ctx context.Context, key string) ([]byte, error) {
	if t.node.guest.client() != nil {
		return nil, errGuestCalls
	}
	return t.Records.GetBest(ctx, key)
}
