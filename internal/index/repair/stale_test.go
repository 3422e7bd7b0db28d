package repair_test

import (
	"context"
	"maps"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

func readStale(s story.Story, at *world.Node, via reading.Index) (all map[rdf.Quad]bool, gaps *readstats.Gaps) {
	gaps = new(readstats.Gaps)
	s.Must(at.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		all, err = story.ReadAll(ctx, m.StaleGraph(via, gaps))
		return err
	}))
	return all, gaps
}

func TestStaleReadsSayWhatTheyLack(t *testing.T) {
	for _, via := range []reading.Index{reading.DHT, reading.CAN} {
		story.Tell(t, 1, 3, 3, func(s story.Story) {
			want := story.Set(loaded(s, 100))
			all, gaps := readStale(s, s.Nodes[2], via)
			s.Expect(maps.Equal(all, want) && gaps.Warning() == "", "with every copy: %d quads, %q", len(all), gaps.Warning())
			s.Partition(s.Nodes[2])
			all, gaps = readStale(s, s.Nodes[2], via)
			s.Expect(maps.Equal(all, want) && gaps.Missing.Load() == 0 && gaps.Unconfirmed.Load() > 0, "with one: %d quads, %q", len(all), gaps.Warning())
		})
		story.Tell(t, 1, 4, 1, func(s story.Story) {
			want := story.Set(loaded(s, 100))
			s.Nodes[0].Crash()
			s.Nodes[1].Crash()
			for range 2 {
				all, gaps := readStale(s, s.Nodes[2], via)
				s.Expect(len(all) > 0 && len(all) < len(want) && gaps.Missing.Load() > 0, "with half the shards: %d quads, %q", len(all), gaps.Warning())
				for q := range all {
					s.Expect(want[q], "%v is false", q)
				}
				s.Nodes[2].Crash() // it forgets where the other shards are
				s.Nodes[2].Start()
			}
		})
	}
}
