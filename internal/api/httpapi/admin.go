package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// Admin is the node behind the routes of administration.
type Admin interface {
	Invite(role string, life time.Duration) (api.Invite, error)
	// Revoke takes a peer ID or an invite's ID.
	Revoke(ctx context.Context, target string) (api.Revocation, error)
	// Leave returns once the node holds nothing. The node stops after ctx ends.
	Leave(ctx context.Context) error
	Netcheck(ctx context.Context) status.Netcheck
}

func (s *Server) routeAdmin() {
	if s.config.Admin == nil {
		return
	}
	s.route(api.PathInvites, methods{"POST": {administer, s.invite}})
	s.route(api.PathRevocations, methods{"POST": {administer, s.revoke}})
	s.route(api.PathLeave, methods{"POST": {administer, s.leaveSwarm}})
	s.route(api.PathNetcheck, methods{"POST": {administer, s.netcheck}})
}

func (s *Server) invite(x *exchange) error {
	text := cmp.Or(x.params.Get("expires"), api.DefaultInviteLife.String())
	life, err := time.ParseDuration(text)
	if err != nil {
		return malformed("expires must be a duration such as 24h, not %.100q", text)
	}
	invite, err := s.config.Admin.Invite(cmp.Or(x.params.Get("role"), "member"), life)
	if err != nil {
		return err
	}
	x.header().Set("Cache-Control", "no-store")
	return x.sendJSON(invite)
}

func (s *Server) revoke(x *exchange) error {
	revocation, err := s.config.Admin.Revoke(x.ctx, x.params.Get("target"))
	if err != nil {
		return err
	}
	return x.sendJSON(revocation)
}

func (s *Server) leaveSwarm(x *exchange) error {
	if err := x.limitTime(); err != nil {
		return err
	}
	if err := s.config.Admin.Leave(x.ctx); err != nil {
		return err
	}
	x.status = http.StatusNoContent
	return nil
}

func (s *Server) netcheck(x *exchange) error { return x.sendJSON(s.config.Admin.Netcheck(x.ctx)) }
