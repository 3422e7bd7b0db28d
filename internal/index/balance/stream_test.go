package balance_test

import (
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/experiment"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestLevellingMovesOneShardAtATimeDuringAStreamOfWrites(t *testing.T) {
	for _, streaming := range []bool{false, true} {
		story.Tell(t, 1, 3, 3, func(s story.Story) {
			quads := skewedQuads(150)
			s.Change(s.Nodes[0], quads, nil)
			s.Settled()
			s.Script.Go(func() {
				for ; streaming; s.Script.Sleep(100 * time.Millisecond) {
					s.Change(s.Nodes[0], quads, nil)
				}
			})
			s.Script.Sleep(5 * time.Second)
			last, together := map[*world.Node]time.Duration{}, false
			s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
				if moved := req.GetStage().GetShard(); moved != nil && slices.Contains(atlasSpaces, shard.Space(moved)) {
					together, last[from] = together || s.Elapsed()-last[from] < time.Millisecond, s.Elapsed()
				}
				return nil
			}
			s.Add()
			s.Script.Sleep(20 * time.Second)
			var loads []float64
			for _, n := range s.Nodes {
				loads = append(loads, float64(n.Member.Load().DhtEntries))
			}
			s.Expect(together != streaming, "streaming is %v, and moves made together %v", streaming, together)
			s.Expect(experiment.Deviation(loads) <= 0.10, "streaming is %v, and the nodes hold %v", streaming, loads)
		})
	}
}
