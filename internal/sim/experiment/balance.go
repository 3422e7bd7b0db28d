package experiment

import (
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/rdf"
)

func runBalance(ctx context.Context, quads []rdf.Quad, o Options) (*Result, error) {
	w := newWorkload(quads, keyspace.CAN)
	result := newLoadResult(o.title("CAN policies", len(w.keys)), "moves each", "bound moves", "zones", "minutes to rest")
	for _, policy := range balance.Policies {
		o.Progress(policy)
		swarm := w.play(ctx, w.config(o, policy), o.Pause)
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		loads := swarm.Entries(keyspace.CAN)
		result.addLoads(policy, loads,
			swarm.movesEach(loads), fmt.Sprint(swarm.BoundMoves), fmt.Sprint(len(swarm.Shards(keyspace.CAN))), swarm.minutesToRest())
	}
	return result, nil
}
