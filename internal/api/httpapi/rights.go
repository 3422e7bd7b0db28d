package httpapi

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Registry knows who has which rights. But for InferredBasis, it answers from what the node has.
type Registry interface {
	// LocalCaller is one of the node's own users, who have its rights.
	LocalCaller() rights.Caller
	// FindToken fails with book.ErrBadToken unless the text is that of a valid token.
	FindToken(ctx context.Context, text string) (book.Token, error)
	// AllowanceOf is for a peer that has sent a request over its link.
	AllowanceOf(ctx context.Context, peer string) (admit.Allowance, error)
	// RequireRights says why the swarm cannot hide graphs yet.
	RequireRights() error
	// InferredBasis is a restrict.Basis.
	InferredBasis(ctx context.Context, at source.CommitID) (rights.Graphs, error)
	// Tunnel is nil unless the node is a guest. Then it leads to a storage member, which serves all but what concerns the node itself.
	Tunnel() http.RoundTripper
}

// noRegistry is that of a server whose Config has none.
type noRegistry struct{}

func (noRegistry) LocalCaller() rights.Caller { return rights.Caller{Rights: rights.Full} }
func (noRegistry) RequireRights() error       { return nil }
func (noRegistry) Tunnel() http.RoundTripper  { return nil }

func (noRegistry) FindToken(context.Context, string) (book.Token, error) {
	return book.Token{}, book.ErrBadToken
}

func (noRegistry) AllowanceOf(context.Context, string) (admit.Allowance, error) {
	return admit.Allowance{Guest: true}, nil
}

func (noRegistry) InferredBasis(context.Context, source.CommitID) (rights.Graphs, error) {
	return rights.AllGraphs, nil
}

// Granter is the node behind the routes that give rights and take them away.
type Granter interface {
	// CreateToken, given no graphs, lets the token read what the node may.
	CreateToken(ctx context.Context, name string, granted api.Rights, life time.Duration) (api.Token, error)
	Tokens(ctx context.Context) ([]api.Token, error)
	RevokeToken(ctx context.Context, name string) error
	RightChanges(ctx context.Context) ([]api.RightChange, error)
	// ChangeRights takes a peer ID or an invite's ID. With nil, it restores the rights of the pass.
	ChangeRights(ctx context.Context, target string, granted *api.Rights) error
	RecoveryKey(ctx context.Context) (api.Invite, error)
}

func (s *Server) routeRights() {
	s.route(api.PathRights, methods{"GET": {read, s.getRights}})
	if s.config.Granter == nil {
		return
	}
	s.route(api.PathTokens, methods{"GET": {administer, s.listTokens}, "POST": {administer, s.createToken}})
	s.route(api.PathTokens+"/{name}", methods{"DELETE": {administer, s.revokeToken}})
	s.route(api.PathRightChanges, methods{"GET": {administer, s.listRightChanges}})
	s.route(api.PathRightChanges+"/{target}", methods{"PUT": {administer, s.changeRights}, "DELETE": {administer, s.changeRights}})
	s.route(api.PathRecoveryKeys, methods{"POST": {administer, s.makeRecoveryKey}})
}

func (s *Server) getRights(x *exchange) error {
	reply := api.Caller{Token: x.caller.Token, Rights: api.NewRights(x.caller.Rights)}
	if x.caller.Peer != "" {
		allowance, err := s.guard.registry.AllowanceOf(x.ctx, x.caller.Peer)
		if err != nil {
			return err
		}
		reply.Guest = allowance.Guest
	}
	return x.sendJSON(reply)
}

// grantedRights refuses other parameters than read, write and those named, since a misspelt one could give more than was meant.
func (x *exchange) grantedRights(others ...string) (api.Rights, error) {
	granted := api.Rights{Read: x.params["read"], Write: x.params["write"]}
	x.params.Del("read")
	x.params.Del("write")
	for name := range x.params {
		if !slices.Contains(others, name) {
			return granted, malformed("there is no parameter %.100q; this request takes %s", name, strings.Join(append(others, "read", "write"), ", "))
		}
	}
	return granted, nil
}

// life reads the parameter expires.
func (x *exchange) life(otherwise time.Duration) (time.Duration, error) {
	text := x.params.Get("expires")
	if text == "" {
		return otherwise, nil
	}
	life, err := api.ParseLife(text)
	if err != nil {
		return 0, malformed("expires must be a duration such as 24h or 90d, not %.100q", text)
	}
	return life, nil
}

// sendSecret is sendJSON for what no cache may keep.
func (x *exchange) sendSecret(value any) error {
	x.header().Set("Cache-Control", "no-store")
	return x.sendJSON(value)
}

func (s *Server) createToken(x *exchange) error {
	granted, err := x.grantedRights("name", "expires")
	if err != nil {
		return err
	}
	life, err := x.life(api.DefaultTokenLife)
	if err != nil {
		return err
	}
	token, err := s.config.Granter.CreateToken(x.ctx, x.params.Get("name"), granted, life)
	if err != nil {
		return err
	}
	return x.sendSecret(token)
}

func (s *Server) listTokens(x *exchange) error {
	tokens, err := s.config.Granter.Tokens(x.ctx)
	if err != nil {
		return err
	}
	return x.sendJSON(append([]api.Token{}, tokens...))
}

func (s *Server) revokeToken(x *exchange) error {
	x.status = http.StatusNoContent
	return s.config.Granter.RevokeToken(x.ctx, x.request.PathValue("name"))
}

func (s *Server) listRightChanges(x *exchange) error {
	changes, err := s.config.Granter.RightChanges(x.ctx)
	if err != nil {
		return err
	}
	return x.sendJSON(append([]api.RightChange{}, changes...))
}

func (s *Server) changeRights(x *exchange) error {
	x.status = http.StatusNoContent
	if x.request.Method == http.MethodDelete {
		return s.config.Granter.ChangeRights(x.ctx, x.request.PathValue("target"), nil)
	}
	granted, err := x.grantedRights()
	if err != nil {
		return err
	}
	return s.config.Granter.ChangeRights(x.ctx, x.request.PathValue("target"), &granted)
}

func (s *Server) makeRecoveryKey(x *exchange) error {
	key, err := s.config.Granter.RecoveryKey(x.ctx)
	if err != nil {
		return err
	}
	return x.sendSecret(key)
}
