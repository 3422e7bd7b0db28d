package httpapi

import (
	"context"
	"net/http"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// Admin is the node behind the routes of administration.
type Admin interface {
	// Invite takes the role "" for a member or, if graphs are listed, for a guest with those rights.
	Invite(role string, granted api.Rights, life time.Duration) (api.Invite, error)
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
	granted, err := x.grantedRights("role", "expires")
	if err != nil {
		return err
	}
	life, err := x.life(api.DefaultInviteLife)
	if err != nil {
		return err
	}
	invite, err := s.config.Admin.Invite(x.params.Get("role"), granted, life)
	if err != nil {
		return err
	}
	return x.sendSecret(invite)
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
