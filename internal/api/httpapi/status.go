package httpapi

import (
	"context"
	"net/http"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const readinessTime = 5 * time.Second

func (s *Server) getStatus(x *exchange) error {
	swarm, err := x.backend.Status(x.ctx)
	if err != nil {
		return err
	}
	return x.sendJSON(swarm)
}

func (s *Server) getShards(x *exchange) error {
	shards, err := x.backend.Shards(x.ctx)
	if err != nil {
		return err
	}
	return x.sendJSON(append([]status.Shard{}, shards...))
}

func getHealth(x *exchange) error { return x.sendText("ok") }

// getReadiness succeeds if a point read through the swarm does.
func (s *Server) getReadiness(x *exchange) error {
	ctx, cancel := context.WithTimeout(x.ctx, readinessTime)
	defer cancel()
	probe := source.ForPattern(rdf.Pattern{S: rdf.IRI("urn:triplemesh:readiness")})
	if _, err := bulk.ExistsNow(ctx, x.backend.Store(""), probe); err != nil {
		return api.Errorf(http.StatusServiceUnavailable, "not ready: %v", err)
	}
	return x.sendText("ready")
}
