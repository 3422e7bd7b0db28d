package fitness

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

// awaitPause is the time between two looks at whether the roll call is over.
const awaitPause = 2 * time.Millisecond

// StartTelling lets calls and replies tell this run's age. The roll call does that once no member has objected to the store.
func (g *Guard) StartTelling() { g.telling.Store(true) }

// IsTelling reports whether StartTelling has been called.
func (g *Guard) IsTelling() bool { return g.telling.Load() }

// PassRollCall lets the store serve.
func (g *Guard) PassRollCall() { g.passed.Store(true) }

// PassedRollCall reports whether the store may serve, if it is fit.
func (g *Guard) PassedRollCall() bool { return g.passed.Load() }

// SetProbation begins or ends the time in which a member that could show the store to be a backup has not been heard.
func (g *Guard) SetProbation(on bool) { g.probation.Store(on) }

// OnProbation reports whether the store may serve, but must neither hand its shards on nor collect.
// Either would pass off what a backup holds as current, in a way that outlasts setting it aside.
func (g *Guard) OnProbation() bool { return g.probation.Load() }

func isRollCall(req *protocol.Request) bool { return req.GetProbe() != nil && len(req.Parts) == 0 }

// AwaitRollCall returns once the members in reach have had their say on this node's store. It fails if that is Unfit.
func (g *Guard) AwaitRollCall(ctx context.Context) error {
	for !g.passed.Load() && g.Fitness() == nil {
		if err := run.Sleep(ctx, g.Runtime, awaitPause); err != nil {
			return err
		}
		if err := g.Life.Err(); err != nil {
			return err
		}
	}
	return g.Fitness()
}

// ClearedFor returns nil once the store may be used for a request.
func (g *Guard) ClearedFor(ctx context.Context, req *protocol.Request) error {
	if isRollCall(req) {
		return g.Fitness()
	}
	return g.AwaitRollCall(ctx)
}
