package history_test

import (
	"context"
	"errors"
	"maps"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

const week = 7 * 24 * time.Hour

// tell runs a script on three nodes that have kept their history for so long from the start.
func tell(t *testing.T, keep time.Duration, script func(story.Story)) {
	t.Helper()
	s := story.Story{World: world.New(1, member.Settings{Replicas: 3, Bucket: 24, Balance: "overall", RepairAfter: story.RepairAfter})}
	s.KeepTombstones, s.KeepHistory = story.KeepTombstones, keep
	err := s.Run(func() error {
		for range 3 {
			s.Add()
		}
		s.Settled()
		script(s)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func commit(s story.Story, at *world.Node, message string, puts, deletes []rdf.Quad) (c source.Committed) {
	s.Must(at.Do(func(ctx context.Context, m *swarm.Member) error {
		w := m.Graph("").Write()
		defer w.Abort()
		w.Describe(message)
		err := errors.Join(w.Delete(ctx, deletes), w.Put(ctx, puts), w.Commit(ctx, nil))
		c = w.Committed()
		return err
	}))
	return c
}

func stateAsOf(at *world.Node, via reading.Index, when string) (found map[rdf.Quad]bool, err error) {
	err = at.Do(func(ctx context.Context, m *swarm.Member) error {
		past, err := m.GraphAsOf(ctx, via, when)
		if err == nil {
			found, err = story.ReadAll(ctx, past)
		}
		return err
	})
	return found, err
}

func expectState(s story.Story, when string, want []rdf.Quad) {
	for _, via := range []reading.Index{reading.DHT, reading.CAN} {
		found, err := stateAsOf(s.Nodes[s.Rand.IntN(len(s.Nodes))], via, when)
		s.Expect(err == nil && maps.Equal(found, story.Set(want)), "as of %s there are %d quads via %s, and not %d: %v", when, len(found), via, len(want), err)
	}
}

func expectRefusal(s story.Story, when string, kind error) error {
	_, err := stateAsOf(s.Nodes[0], "", when)
	s.Expect(errors.Is(err, kind), "as of %s the error is %v, and not %v", when, err, kind)
	return err
}

func TestEarlierStatesByCommitTimeAndAge(t *testing.T) {
	tell(t, week, func(s story.Story) {
		quads := story.Quads(40)
		first := commit(s, s.Nodes[0], "", quads[:30], nil)
		between := s.Script.Now()
		s.Script.Sleep(time.Second)
		second := commit(s, s.Nodes[1], "", quads[30:], quads[:10])

		expectState(s, first.ID.String(), quads[:30])
		expectState(s, (second.ID - 1).String(), quads[:30])
		expectState(s, between.Format(time.RFC3339Nano), quads[:30])
		expectState(s, second.ID.String(), quads[10:])
		expectState(s, "0s", quads[10:])
		expectState(s, "3d", nil)
		_ = expectRefusal(s, "8d", fault.ErrHorizon)
		_ = expectRefusal(s, "0001-01-01T00:00:00Z", fault.ErrHorizon)
		_ = expectRefusal(s, "0000000000000000", fault.ErrHorizon)
		_ = expectRefusal(s, (second.ID + 1<<30).String(), fault.ErrConflict)
		_ = expectRefusal(s, "yesterday", source.ErrInvalid)
	})
}
