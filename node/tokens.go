package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Rights list the graphs that may be read, and those that may also be written.
// Each is an IRI, an IRI prefix ending in *, "default" for the unnamed graph, or "*" for all.
type Rights struct {
	Read, Write []string
}

// Token describes one that an application shows to the HTTP API.
type Token struct {
	Name string
	Rights
	// Issuer is the peer ID of the node that made it.
	Issuer  string
	Expires time.Time
}

// Rights returns the node's own. A graph that it may not read looks empty to it, and a write beyond them is ErrForbidden.
func (n *Node) Rights() Rights { return Rights(api.NewRights(n.ownRights())) }

// CreateToken returns a token with which an application can use the HTTP API of any node of the swarm, until it expires or is revoked.
// It cannot have more rights than this node. Given none, it may read what this node may. The swarm keeps only its hash.
func (n *Node) CreateToken(ctx context.Context, name string, granted Rights, life time.Duration) (token string, err error) {
	made, err := n.api.CreateToken(ctx, name, api.Rights(granted), life)
	return made.Text, err
}

// Tokens lists those that this node may revoke: the ones that it has made, or all if it has all rights.
func (n *Node) Tokens(ctx context.Context) ([]Token, error) {
	listed, err := n.api.Tokens(ctx)
	tokens := make([]Token, len(listed))
	for i, t := range listed {
		tokens[i] = Token{Name: t.Name, Rights: Rights(t.Rights), Issuer: t.Issuer, Expires: t.Expires}
	}
	return tokens, err
}

// RevokeToken returns once no write can commit by a token. Its other requests end within seconds, and its subscriptions are removed.
func (n *Node) RevokeToken(ctx context.Context, name string) error {
	return n.api.RevokeToken(ctx, name)
}

// tokenManager says why this node cannot manage tokens, if it cannot.
func (n *Node) tokenManager() (book.Manager, error) {
	if reason := n.network.ShutOut(); reason != "" {
		return book.Manager{}, fault.Mark(fault.ErrForbidden, errors.New(reason))
	}
	if n.guest.client() != nil || !n.network.Writes(n.PeerID()) {
		return book.Manager{}, fault.Mark(fault.ErrForbidden, errors.New("a guest of the swarm, such as a reader, cannot manage tokens; use a storage member's node or an admin's"))
	}
	own := func(b *book.Book) rights.Rights { return n.network.Rights().Under(b, n.PeerID()).Rights }
	return book.Manager{Peer: n.PeerID(), Rights: own}, n.requireRights("tokens cannot be used yet")
}

func (n *Node) requireRights(what string) error {
	if err := n.member.Require(level.Rights); err != nil {
		return fault.Mark(fault.ErrConflict, fmt.Errorf("%s: %w", what, err))
	}
	return nil
}

func (a *apiState) CreateToken(ctx context.Context, name string, granted api.Rights, life time.Duration) (api.Token, error) {
	n, now := a.node, time.Now().UTC().Truncate(time.Millisecond)
	allowed, err := granted.Parse()
	if granted.IsEmpty() {
		allowed.Read = n.ownRights().Read
	}
	if life <= 0 {
		err = fmt.Errorf("a token must last for more than 0 s, not %v", life)
	}
	if err := cmp.Or(book.CheckName(name), err); err != nil {
		return api.Token{}, fault.Mark(ErrInvalid, err)
	}
	manager, err := n.tokenManager()
	if err != nil {
		return api.Token{}, err
	}
	token, text := book.Token{Name: name, Rights: allowed, Issuer: n.PeerID(), Created: now, Expires: now.Add(life)}, book.TokenPrefix+strings.ToLower(rand.Text())
	if err := n.member.Shards.Charter.Agree(ctx, book.Section, manager.AddToken(token, text)); err != nil {
		return api.Token{}, err
	}
	n.config.Logger.Info("made a token", "name", name, "rights", allowed, "expires", token.Expires)
	made := n.describeToken(token)
	made.Text = text
	return made, nil
}

func (n *Node) describeToken(t book.Token) api.Token {
	described := api.Token{Name: t.Name, Rights: api.NewRights(t.Rights), Issuer: t.Issuer, Created: t.Created, Expires: t.Expires, State: "valid"}
	if !time.Now().Before(t.Expires) {
		described.State = "expired"
	} else if n.network.Rights().Closed("", t.Issuer) {
		described.State = "void"
	}
	return described
}

func (a *apiState) Tokens(ctx context.Context) (tokens []api.Token, err error) {
	manager, err := a.node.tokenManager()
	if err != nil {
		return nil, err
	}
	b, err := a.node.latestBook(ctx)
	if err != nil {
		return nil, err
	}
	for _, token := range b.Tokens() {
		if manager.Manages(b, token) {
			tokens = append(tokens, a.node.describeToken(a.node.withinIssuer(b, token)))
		}
	}
	return tokens, nil
}

func (a *apiState) RevokeToken(ctx context.Context, name string) error {
	if strings.HasPrefix(name, book.TokenPrefix) {
		return fault.Mark(ErrInvalid, errors.New("give the token's name, not its text"))
	}
	manager, err := a.node.tokenManager()
	if err == nil {
		err = a.node.member.Shards.Charter.Amend(ctx, book.Section, manager.RevokeToken(name))
	}
	if err != nil {
		return err
	}
	a.node.config.Logger.Info("revoked a token", "name", name)
	if err := a.node.unsubscribeAll(ctx, rights.Caller{Token: name}.Owner()); err != nil {
		a.node.config.Logger.Warn("the subscriptions of a revoked token are left; remove them with unsubscribe", "name", name, "cause", err)
	}
	return nil
}

func (n *Node) unsubscribeAll(ctx context.Context, owner string) error {
	notifier := n.member.Notifier()
	all, err := notifier.Subscriptions(ctx)
	for _, s := range all {
		if s.Owner == owner && s.Durable {
			err = errors.Join(err, notifier.Unsubscribe(source.OnlyOf(ctx, owner), s.Name))
		}
	}
	return err
}
