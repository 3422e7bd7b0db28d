package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/internal/subscribe"
)

// This file tells who has which rights, and holds the node's own program to the node's.

// catchUpTime is how long Open waits for an edition of the charter that the node has heard of.
const catchUpTime = 2 * time.Second

func bookOf(c *charter.Charter) (*book.Book, error) {
	return charter.Decoded(c, book.Section, book.Decode)
}

// followBook has the network go by each edition of the book, from the one on disk on.
func (n *Node) followBook() error {
	keeper := n.member.Shards.Charter
	var following sync.Mutex
	follow := func() error {
		following.Lock()
		defer following.Unlock()
		b, err := bookOf(keeper.Current())
		if err == nil {
			n.network.Rights().Follow(b)
		}
		return err
	}
	keeper.Watch(func(*charter.Charter) {
		if err := follow(); err != nil {
			n.config.Logger.Error("the node goes by earlier rights", "cause", err)
		}
	})
	return follow()
}

// hearFromSwarm finds out what has changed while the node was away, as far as members answer in time.
func (n *Node) hearFromSwarm(ctx, life context.Context, runtime run.Runtime) error {
	n.guest.keepInformed(ctx, life, runtime)
	if n.guest.client() != nil {
		return nil // it has no store to which they could object, and is given no charter
	}
	if err := n.member.Shards.AwaitRollCall(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, catchUpTime)
	defer cancel()
	_, _ = n.latestBook(ctx) // the charter's keeper goes on trying
	return nil
}

// latestBook makes no call, unless the node has heard of an edition that it lacks.
func (n *Node) latestBook(ctx context.Context) (*book.Book, error) {
	c, err := n.member.Shards.Charter.CatchUp(ctx)
	if err != nil {
		return nil, err
	}
	return bookOf(c)
}

// ownRights never waits, so that an operator can reach a node that is cut off.
func (n *Node) ownRights() rights.Rights {
	if told := n.guest.told.Load(); told != nil && told.Guest {
		return told.Rights
	}
	return n.network.Rights().Own().Rights
}

// rightsOf returns those of a request's caller, which are the node's own if that is its program.
func (n *Node) rightsOf(ctx context.Context) rights.Rights {
	if caller := rights.CallerOf(ctx); !caller.Admin {
		return caller.Rights
	}
	return n.ownRights()
}

func (n *Node) restrict(store source.Store, allowed rights.Rights) source.Store {
	return restrict.Store(store, allowed, n.member.Reasoner.Basis)
}

// wholeStore is Node.store without the node's rights, for callers who bring their own.
func (n *Node) wholeStore(via reading.Index) source.Store {
	return screenedStore{n.member.Graph(via), n}
}

// notifier returns the swarm's subscriptions, within the node's rights.
func (n *Node) notifier() source.Notifier {
	whole := wholeBackend{&n.api}.Notifier()
	if member := n.guest.client(); member != nil {
		return guestNotifier{whole, member}
	}
	return restrict.Notifier(whole, registry{n}.LocalCaller(), n.member.Reasoner.Basis, &n.api.quotas)
}

// wholeBackend is what the HTTP API holds to each caller's rights. Those of a token may go beyond the node's.
type wholeBackend struct{ *apiState }

func (b wholeBackend) Store(via string) source.Store { return b.node.wholeStore(reading.Index(via)) }

func (b wholeBackend) Engine(via string) *sparql.Engine {
	engine := b.apiState.Engine(via)
	engine.Store = b.Store(via)
	return engine
}

func (b wholeBackend) Notifier() source.Notifier {
	return screenedNotifier{b.node.member.Notifier(), b.node}
}

// registry is the HTTP API's Registry.
type registry struct{ *Node }

func (r registry) LocalCaller() rights.Caller {
	return rights.Caller{Rights: r.ownRights(), Invite: r.network.Rights().Own().Invite}
}

func (r registry) RequireRights() error { return r.requireRights("graphs cannot be hidden yet") }

func (r registry) InferredBasis(ctx context.Context, at source.CommitID) (rights.Graphs, error) {
	return r.member.Reasoner.Basis(ctx, at)
}

func (r registry) Tunnel() http.RoundTripper {
	if r.guest.client() == nil {
		return nil
	}
	return r.guest.transport
}

func (r registry) FindToken(ctx context.Context, text string) (book.Token, error) {
	if r.guest.client() != nil {
		return r.guest.findToken(ctx, text)
	}
	return r.validToken(ctx, (*book.Book).Find, text)
}

// validToken finds one by its text or by its name, with the rights that it has now.
func (n *Node) validToken(ctx context.Context, find func(*book.Book, string, time.Time) (book.Token, error), key string) (book.Token, error) {
	b, err := n.latestBook(ctx)
	if err != nil {
		return book.Token{}, err
	}
	token, err := find(b, key, time.Now())
	if err != nil {
		return book.Token{}, err
	}
	if n.network.Rights().Closed("", token.Issuer) {
		return book.Token{}, fmt.Errorf("%w: the node that made it has been revoked", book.ErrBadToken)
	}
	return n.withinIssuer(b, token), nil
}

// withinIssuer takes from a token what an admin has since taken from the node that made it.
func (n *Node) withinIssuer(b *book.Book, token book.Token) book.Token {
	beat := n.network.Members().Heartbeat(token.Issuer)
	if change, changed := b.ChangeOf(token.Issuer, beat.GetInvite()); changed && admit.Access(beat.GetAccess()) != admit.Admin {
		token.Rights = token.Intersect(change.Rights)
	}
	return token
}

func (r registry) AllowanceOf(ctx context.Context, peer string) (admit.Allowance, error) {
	b, err := r.latestBook(ctx)
	if err != nil {
		return admit.Allowance{}, err
	}
	allowance := r.network.Rights().Under(b, peer)
	if allowance.Access == "" && allowance.Guest {
		return allowance, fault.Mark(fault.ErrForbidden, errors.New("the peer is no longer admitted"))
	}
	return allowance, nil
}

// entitledPoster holds back the posts of a token that has expired, or may no longer read what its subscription matches.
type entitledPoster struct {
	subscribe.Poster
	node *Node
}

func (p entitledPoster) Post(ctx context.Context, to source.Webhook, parcel subscribe.Parcel) error {
	if name, isToken := rights.TokenOfOwner(parcel.Interest.Owner); isToken {
		token, err := p.node.validToken(ctx, (*book.Book).Named, name)
		if err != nil {
			return err
		}
		if !token.Read.Covers(parcel.Interest.Within.Graphs()) {
			return errors.New("the token may no longer read all the graphs in which the subscription matches")
		}
	}
	return p.Poster.Post(ctx, to, parcel)
}
