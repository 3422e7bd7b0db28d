package outbox_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

func queue(s story.Story, at *world.Node, puts, deletes []rdf.Quad) {
	s.Must(at.Do(func(ctx context.Context, m *swarm.Member) error { return story.Write(ctx, m.Outbox, puts, deletes) }))
}

func waiting(at *world.Node) int {
	writes, _ := at.Member.Outbox.Waiting()
	return writes
}

// large returns quads that fill several chunks.
func large() (quads []rdf.Quad) {
	for i := range 5 {
		quads = append(quads, rdf.Quad{S: rdf.IRI("x:large"), P: rdf.IRI("x:p"), O: rdf.Literal(strings.Repeat(fmt.Sprint(i), 500<<10))})
	}
	return quads
}

func TestQueuedWritesOutliveACrashAndArriveInOrder(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		alone, quads := s.Nodes[2], story.Quads(12)
		s.Partition(alone)
		queue(s, alone, slices.Concat(quads, large()), nil)
		queue(s, alone, nil, quads[:8])
		queue(s, alone, quads[:2], nil)
		s.Must(alone.Do(func(ctx context.Context, m *swarm.Member) error { return m.Outbox.Write().Put(ctx, large()) }))
		queue(s, alone, quads[:1], nil)
		alone.Crash()
		alone.Start()
		s.Script.Sleep(10 * time.Second)
		s.Must(alone.Do(func(ctx context.Context, m *swarm.Member) error {
			if _, reasons := m.Report(ctx); !strings.Contains(fmt.Sprint(reasons), "4 writes are queued") {
				return fmt.Errorf("the reasons for not being settled are %q", reasons)
			}
			return nil
		}))
		s.ExpectContents(s.Nodes[0], nil)

		s.Heal()
		s.Settled()
		s.ExpectContents(s.Nodes[0], slices.Concat(quads[:2], quads[8:], large()))
		left, err := alone.Member.Store.Records("outbox/")
		s.Expect(len(left) == 0 && err == nil, "%d records are left (%v)", len(left), err)
	})
}

func TestAQueuedWriteKeepsItsMessage(t *testing.T) {
	const message = "written on the train"
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error { return m.SetHistory(ctx, time.Hour) }))
		alone := s.Nodes[2]
		s.Partition(alone)
		s.Must(alone.Do(func(ctx context.Context, m *swarm.Member) error {
			_, err := bulk.Apply(ctx, m.Outbox, bulk.Options{Message: message}, func(c *bulk.Change) error { return c.Put(ctx, story.Quads(2)) })
			return err
		}))
		alone.Crash()
		alone.Start()
		s.Heal()
		s.Settled()
		s.ExpectContents(s.Nodes[0], story.Quads(2))
		var messages []string
		s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			past, err := m.Past(ctx)
			if err != nil {
				return err
			}
			return past.Log(ctx, rdf.Pattern{}, "", 10, func(c history.Commit) error {
				messages = append(messages, c.Message)
				return nil
			})
		}))
		left, err := alone.Member.Store.Records("outbox/")
		s.Expect(slices.Equal(messages, []string{message}) && len(left) == 0 && err == nil, "the log has %q, and %d records are left (%v)", messages, len(left), err)
	})
}

// The node loses power, or the network, at every moment of a delivery in turn, and
// stays away until the log has forgotten the write.
func TestAQueuedWriteIsAppliedOnce(t *testing.T) {
	var early, late int
	story.Tell(t, 2, 3, 3, func(s story.Story) {
		sender, other := s.Nodes[2], s.Nodes[0]
		var kept []rdf.Quad
		for i, q := range story.Quads(24) {
			queue(s, sender, []rdf.Quad{q}, nil)
			s.Script.Sleep(time.Duration(i) * 600 * time.Microsecond)
			s.Partition(sender)
			if i%2 == 0 {
				sender.Crash()
			}
			s.Script.Sleep(12 * time.Second)
			arrived := s.Contents(other)[q]
			if arrived {
				s.Change(other, nil, []rdf.Quad{q})
			} else {
				early, kept = early+1, append(kept, q)
			}
			s.Script.Sleep(10 * story.KeepTombstones)
			sender.Start()
			if arrived && waiting(sender) > 0 {
				late++
			}
			s.Heal()
			s.Settled()
			s.ExpectContents(other, kept)
		}
	})
	if early == 0 || late == 0 {
		t.Errorf("%d faults came before a commit, and %d between a commit and its dequeuing; want some of each", early, late)
	}
}
