package campaign

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/rdf"
)

const smallDisk = 1 << 20

func limit(s story.Story, nodes ...*world.Node) {
	for _, n := range nodes {
		n.Crash()
		n.DiskLimit = smallDisk
		n.Start()
	}
	s.Settled()
}

// bulky returns new quads that take about so many bytes at a node that holds every shard.
func bulky(s story.Story, bytes int) []rdf.Quad {
	quads := make([]rdf.Quad, bytes/750)
	for i := range quads {
		quads[i] = rdf.Quad{S: rdf.IRI(fmt.Sprint("x:", s.Rand.Uint32())), P: rdf.IRI("x:p"), O: noise(s.Rand, 120)}
	}
	return quads
}

func expectRefused(s story.Story, err error) {
	s.Expect(errors.Is(err, fault.ErrNoRoom) && fault.OutcomeOf(err) == fault.Refused, "a put that does not fit ends in %v", err)
}

func expectWithinLimit(s story.Story, n *world.Node) {
	s.Expect(n.DiskUse() <= smallDisk+smallDisk/20, "%s uses %d bytes", n.Name, n.DiskUse())
}

func playOnSmallDisks(t *testing.T, nodes int, script func(story.Story)) {
	t.Helper()
	play(t, nodes, 10_000, func(s scene) { script(story.Story(s)) })
}

func TestGuardPutThatDoesNotFitIsRefusedWhole(t *testing.T) {
	playOnSmallDisks(t, 3, func(s story.Story) {
		small := s.Nodes[2]
		limit(s, small)
		held := bulky(s, smallDisk*6/10)
		s.Change(s.Nodes[0], held, nil)
		for _, at := range s.Nodes {
			expectRefused(s, change(at, bulky(s, smallDisk*6/10), nil))
		}
		// Small puts take what is left.
		for {
			quads := bulky(s, smallDisk/40)
			if err := change(s.Nodes[1], quads, nil); err != nil {
				expectRefused(s, err)
				break
			}
			held = append(held, quads...)
			expectWithinLimit(s, small)
		}
		s.Settled()
		s.ExpectContents(small, held)
		s.Expect(small.DiskUse() > smallDisk*8/10, "puts were refused at %d bytes", small.DiskUse())

		s.Change(small, nil, held)
		s.Script.Sleep(3 * time.Minute)
		s.Change(small, bulky(s, smallDisk*6/10), nil)
	})
}

func TestGuardPutDoesNotWaitForRoomThatAReadKeeps(t *testing.T) {
	playOnSmallDisks(t, 1, func(s story.Story) {
		n := s.Nodes[0]
		limit(s, n)
		held := bulky(s, smallDisk*6/10)
		s.Change(n, held, nil)
		reading := n.Member.Shards.NewSnapshot()
		defer reading.Hold()()
		s.Change(n, nil, held)
		s.Script.Sleep(3 * time.Minute)
		began := s.Elapsed()
		expectRefused(s, change(n, bulky(s, smallDisk*6/10), nil))
		s.Expect(s.Elapsed()-began < time.Minute, "the refusal took %v", s.Elapsed()-began)
	})
}

func TestGuardPutsAtOnceCannotShareTheSameRoom(t *testing.T) {
	playOnSmallDisks(t, 3, func(s story.Story) {
		limit(s, s.Nodes[2])
		run.Each(s.Script, 3, 3, func(i int) {
			if err := change(s.Nodes[i], bulky(s, smallDisk*6/10), nil); err != nil {
				expectRefused(s, err)
			}
		})
		s.Settled()
		expectWithinLimit(s, s.Nodes[2])
		s.Expect(s.Nodes[2].DiskUse() > smallDisk/2, "none of the puts was stored")
	})
}

func TestGuardSmallDiskDoesNotStopASwarmThatHasRoom(t *testing.T) {
	playOnSmallDisks(t, 4, func(s story.Story) {
		small := s.Nodes[1]
		limit(s, small)
		var held []rdf.Quad
		for i := range 5 {
			quads := bulky(s, smallDisk/2)
			s.Change(s.Nodes[i%4], quads, nil)
			held = append(held, quads...)
		}
		// The balancer must not hand back what does not fit.
		for range 3 {
			s.Script.Sleep(time.Minute)
			s.Settled()
			expectWithinLimit(s, small)
		}
		s.ExpectContents(small, held)
	})
}
