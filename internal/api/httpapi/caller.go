package httpapi

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/rights/book"
)

// This file finds out who has sent a request, and ends the request when that caller loses a right.

// recheckPause is how often the rights of a request under way are looked up again.
const recheckPause = time.Second

var (
	errNoToken    = api.Errorf(http.StatusUnauthorized, "this request needs a token, as in the header Authorization: Bearer TOKEN")
	errWrongToken = api.Errorf(http.StatusUnauthorized, "that is not this node's token")
	errLostRights = fault.Mark(fault.ErrForbidden, errors.New("the caller's rights were narrowed while the request was under way"))
)

// secretOf returns the token that a request shows, and whether it must be a good one. A password need not be: a proxy in front may have asked for it.
func (g *guard) secretOf(r *http.Request) (secret string, binding bool) {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token), true
	}
	if _, password, ok := r.BasicAuth(); ok && !g.fromStrangePage(r) {
		return password, strings.HasPrefix(password, book.TokenPrefix)
	}
	return "", false
}

func (g *guard) isNodeToken(secret string) bool {
	return g.token != "" && subtle.ConstantTimeCompare([]byte(secret), []byte(g.token)) == 1
}

// applicationToken returns what a request shows as one, or "".
func (g *guard) applicationToken(r *http.Request) string {
	if secret, _ := g.secretOf(r); strings.HasPrefix(secret, book.TokenPrefix) && !g.isNodeToken(secret) {
		return secret
	}
	return ""
}

// identify returns who has sent a request, or refuses a stranger.
func (g *guard) identify(ctx context.Context, r *http.Request) (rights.Caller, error) {
	peer := api.PeerOf(r.Context())
	if secret := g.applicationToken(r); secret != "" {
		token, err := g.registry.FindToken(ctx, secret)
		return rights.Caller{Rights: token.Rights, Token: token.Name, Peer: peer}, err
	}
	if peer != "" {
		return g.identifyPeer(ctx, peer, r.Header.Values(api.HeaderPublic))
	}
	own, local := g.registry.LocalCaller(), onLoopback(r)
	secret, binding := g.secretOf(r)
	switch {
	case g.isNodeToken(secret), !binding && api.IsInProcess(r.Context()):
		own.Admin = true
		return own, nil
	case binding:
		// A wrong token is refused even where none is needed: its sender means another node.
		return rights.Caller{}, errWrongToken
	case local && !isLoopbackHost(r.Host) && !g.hasPublicGraphs:
		// A web page can point its own name at 127.0.0.1.
		return rights.Caller{}, api.Errorf(http.StatusForbidden, "the Host %.200q is not a name of loopback; use 127.0.0.1 or localhost, or send the node's token", r.Host)
	case local && isLoopbackHost(r.Host) && !g.fromStrangePage(r):
		return own, nil
	case local && !g.hasPublicGraphs:
		return anonymousCaller(r.RemoteAddr, own.Read), nil
	case !g.public.IsEmpty():
		return anonymousCaller(r.RemoteAddr, own.Read.Intersect(g.public)), nil
	}
	return rights.Caller{}, errNoToken
}

func anonymousCaller(address string, readable rights.Graphs) rights.Caller {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	return rights.Caller{Rights: rights.Rights{Read: readable}, Anonymous: true, Address: address}
}

// identifyPeer believes the values of api.HeaderPublic, since they can only take rights away.
func (g *guard) identifyPeer(ctx context.Context, peer string, public []string) (rights.Caller, error) {
	allowance, err := g.registry.AllowanceOf(ctx, peer)
	if err != nil || len(public) == 0 {
		return rights.Caller{Rights: allowance.Rights, Peer: peer, Invite: allowance.Invite}, err
	}
	patterns := make([]string, len(public))
	for i, value := range public {
		patterns[i], _ = url.QueryUnescape(value) // what is malformed becomes "", which is no pattern
	}
	graphs, err := rights.ParseGraphs(patterns)
	if err != nil {
		return rights.Caller{}, malformed("%s: %v", api.HeaderPublic, err)
	}
	caller := anonymousCaller(peer, allowance.Rights.Read.Intersect(graphs))
	caller.Peer = peer
	return caller, nil
}

// authorize gives the exchange its caller, if that has the access.
func (s *Server) authorize(x *exchange, needs access) error {
	if needs == nothing {
		return nil
	}
	ctx, request := x.ctx, x.request
	caller, err := s.guard.identify(ctx, request)
	if err == nil && !caller.Read.IsAll() {
		err = s.guard.registry.RequireRights()
	}
	if err != nil {
		return err
	}
	granted := caller.Rights
	caller.Recheck = func() error {
		now, err := s.guard.identify(ctx, request)
		if err == nil && !now.Covers(granted) {
			err = errLostRights
		}
		return err
	}
	x.caller, x.ctx = caller, rights.WithCaller(ctx, caller)
	x.backend = restricted{s.unguarded, caller, s.guard.registry, &s.quotas}
	x.watchRights()
	return s.guard.permit(caller, needs)
}

// watchRights cancels the request once its token is revoked or has expired, or its caller has fewer rights.
func (x *exchange) watchRights() {
	recheck, cancel := x.caller.Recheck, x.cancel
	var mu sync.Mutex
	var timer *time.Timer
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(recheckPause, func() {
		if err := recheck(); errors.Is(err, book.ErrBadToken) || errors.Is(err, fault.ErrForbidden) {
			cancel(describe(context.Background(), fmt.Errorf("the request was ended: %w", err)))
			return
		}
		mu.Lock()
		defer mu.Unlock()
		if timer != nil {
			timer.Reset(recheckPause)
		}
	})
	x.cleanups = append(x.cleanups, func() {
		mu.Lock()
		defer mu.Unlock()
		timer.Stop()
		timer = nil
	})
}
