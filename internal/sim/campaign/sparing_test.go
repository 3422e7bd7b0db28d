package campaign

import (
	"context"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// prompt is far above a few simulated round trips, and far below the time in which a silent node is taken for dead.
const prompt = 150 * time.Millisecond

func (s scene) timed(work func()) time.Duration {
	began := s.Elapsed()
	work()
	return s.Elapsed() - began
}

func TestSmallOperationsSpareAVoter(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		at, quads := s.Nodes[0], skewed(2)
		// fewest sees past the calls of background work.
		fewest := func(work func()) int {
			least := 1000
			for range 5 {
				before := s.Calls
				work()
				least = min(least, s.Calls-before)
			}
			return least
		}
		calls := fewest(func() {
			s.must(change(at, quads, nil))
			s.Script.Sleep(20 * time.Millisecond)
		})
		s.expect(calls == 4, "a write took %d calls, want one for its intents, one for its record and two for its entries", calls)
		s.settle()
		calls = fewest(func() {
			s.must(at.Do(func(ctx context.Context, m *swarm.Member) error {
				snapshot := m.Graph(reading.DHT).ReadIn(m.Shards.NewSnapshot())
				snapshot.Hurry()
				_, err := drain(ctx, snapshot.Scan(source.ForPattern(rdf.Pattern{S: quads[0].S})))
				return err
			}))
		})
		s.expect(calls == 1, "a read took %d calls, want 1", calls)
	})
}

func TestATrickleOfWritesStartsNoRepairs(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		at, quads, before := s.Nodes[0], skewed(2), s.Calls
		const writes, callsEach = 400, 4
		for range writes {
			s.must(change(at, quads, nil))
			s.Script.Sleep(50 * time.Millisecond)
		}
		// Taking them out of the log adds about half a call to each.
		s.expect(s.Calls-before < writes*callsEach*5/4, "%d writes took %d calls", writes, s.Calls-before)
	})
}

func TestAMissedWriteIsRepairedUnderAStream(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		at, laggard, quads := s.Nodes[0], s.Nodes[1], skewed(2)
		s.must(change(at, quads[:1], nil))
		s.Cut(at, laggard)
		s.must(change(at, quads[1:], nil))
		s.Heal()
		// The other quad has the same subject, so its shard changes between any two comparisons.
		for deadline := s.Elapsed() + 20*time.Second; ; s.Script.Sleep(50 * time.Millisecond) {
			entry, err := laggard.Member.Store.Get(quadkey.SPOKey(quads[1]))
			s.must(err)
			if entry.Version.Live() {
				s.expect(laggard.Member.Shards.BytesMoved() > 0, "the write was not missed")
				return
			}
			s.expect(s.Elapsed() < deadline, "the copy was not repaired")
			s.must(change(at, quads[:1], nil))
		}
	})
}

func TestASilentVoterIsSoonPassedOver(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		at, quads := s.Nodes[0], skewed(10)
		for i := range quads {
			s.Partition(s.Nodes[1+i%2])
			took := s.timed(func() {
				s.must(change(at, quads[i:i+1], nil))
				found, err := scan(at, reading.DHT, anything)
				s.expect(err == nil && len(found) == i+1, "found %d of %d quads: %v", len(found), i+1, err)
			})
			s.expect(took < prompt, "a write and a read took %v", took)
			s.Heal()
			s.settle()
		}
	})
}

func TestAWriteDoesNotWaitForACrowdThatHasGone(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		at, quads, left := s.Nodes[0], skewed(52), 50
		for i := range left {
			s.Script.Go(func() {
				s.must(change(at, quads[i:i+1], nil))
				left--
			})
		}
		for left > 0 {
			s.Script.Sleep(time.Second)
		}
		before := s.Calls
		s.Script.Go(func() { s.must(change(at, quads[50:], nil)) })
		s.Script.Sleep(time.Millisecond)
		s.expect(s.Calls > before, "the write has made no call yet")
	})
}
