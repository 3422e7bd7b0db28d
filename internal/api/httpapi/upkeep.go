package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Upkeep is what a node offers for when its swarm is in trouble.
type Upkeep interface {
	// Stale is Backend.Store, read from whichever copies answer.
	Stale(via string, gaps *readstats.Gaps) source.Store
	// Outbox takes writes onto the node's own disk, and delivers them later.
	Outbox() (source.Store, error)
	Check(ctx context.Context, mend bool) (status.Check, error)
	Recover(ctx context.Context, insist bool) (status.Recovery, error)
}

func (s *Server) routeUpkeep() {
	if s.config.Upkeep == nil {
		return
	}
	s.route(api.PathCheck, methods{"GET": {inspect, func(x *exchange) error { return s.check(x, false) }}})
	s.route(api.PathRepair, methods{"POST": {administer, func(x *exchange) error { return s.check(x, true) }}})
	s.route(api.PathRecover, methods{"POST": {administer, s.recover}})
}

func (s *Server) check(x *exchange, mend bool) error {
	report, err := s.config.Upkeep.Check(x.ctx, mend)
	if err != nil {
		return err
	}
	return x.sendJSON(report)
}

func (s *Server) recover(x *exchange) error {
	insist, err := x.flag("force")
	if err != nil {
		return err
	}
	report, err := s.config.Upkeep.Recover(x.ctx, insist)
	if err != nil {
		return err
	}
	return x.sendJSON(report)
}

// staleUntold goes out with a stale answer that begins before its gaps are known, where no trailer can follow.
const staleUntold = "the answer may be incomplete and stale: over HTTP/1.0, a long answer cannot say whether it is"

// staleStore returns nil unless the request asks for a stale read. warn is for when the answer is complete.
func (s *Server) staleStore(x *exchange) (store source.Store, warn func(), err error) {
	stale, err := x.flag("stale")
	if err != nil || !stale {
		return nil, func() {}, err
	}
	if s.config.Upkeep == nil {
		return nil, nil, fmt.Errorf("stale reads: %w", errors.ErrUnsupported)
	}
	if x.speaksHTTP10() {
		x.header().Set(api.HeaderStale, staleUntold)
	}
	gaps := new(readstats.Gaps)
	return x.restrict(s.config.Upkeep.Stale(x.params.Get("via"), gaps)), func() {
		if warning := gaps.Warning(); warning != "" && x.begun {
			x.header().Set(http.TrailerPrefix+api.HeaderStale, warning)
		} else if warning != "" {
			x.header().Set(api.HeaderStale, warning)
		} else {
			x.header().Del(api.HeaderStale)
		}
	}, nil
}

// putStore returns where a put goes, and whether that only queues it.
func (s *Server) putStore(x *exchange) (store source.Store, queues bool, err error) {
	switch ack := x.params.Get("ack"); {
	case ack == "" || ack == api.AckQuorum:
		store = x.backend.Store("")
	case ack != api.AckLocal:
		err = malformed("ack must be quorum or local, not %.100q", ack)
	case s.config.Upkeep == nil:
		err = fmt.Errorf("ack=local: %w", errors.ErrUnsupported)
	default:
		store, err = s.config.Upkeep.Outbox()
		store, queues = x.restrict(store), true
	}
	return store, queues, err
}
