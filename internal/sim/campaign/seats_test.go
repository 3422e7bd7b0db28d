package campaign

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

const guestToken = 7

// chunkTaker keeps a write's chunk, and stops the write.
type chunkTaker struct{ chunk *[]byte }

func (c chunkTaker) Watch(_ context.Context, w graph.Pending) error {
	*c.chunk = w.Log.Sole()
	return errors.ErrUnsupported
}

// commitAt commits two quads in a seat, for the guest with guestToken.
func commitAt(host *world.Node, seat *protocol.Seat) error {
	return host.Do(func(ctx context.Context, m *swarm.Member) error {
		var chunk []byte
		if err := apply(ctx, graph.Store{Shards: m.Shards, Watcher: chunkTaker{&chunk}}, skewed(2), nil); chunk == nil {
			return err
		}
		w := m.Shards.NewSeatedWrite(seat, []uint64{guestToken})
		return errors.Join(w.Add(ctx, chunk), w.Commit(ctx, nil))
	})
}

func (s scene) trace(seat *protocol.Seat, token uint64, ago time.Duration) (found bool, err error) {
	err = s.Nodes[1].Do(func(ctx context.Context, m *swarm.Member) (err error) {
		found, err = m.Shards.Trace(ctx, s.Nodes[0].Name, seat, 2, token, m.Runtime.Now().Add(-ago))
		return err
	})
	return found, err
}

func TestASeatThatAGuestGaveUpStaysEmptyWhenItsTombstoneHasGone(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		host := s.Nodes[0]
		seat := host.Member.Shards.NewSeat(time.Hour)
		found, err := s.trace(seat, guestToken, 0)
		s.expect(!found && err == nil, "the trace gave %v, %v", found, err)
		s.Script.Sleep(5 * time.Minute)
		s.expect(s.storedKeys(host) == 0, "the tombstones were never collected")
		err = commitAt(host, seat)
		s.expect(errors.Is(err, shard.ErrUnseated), "the write gave %v", err)
		s.expectQuads(host, 0)
	})
}

func TestAGuestFindsItsWriteUntilTheTombstoneMayHaveGone(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		seat := s.Nodes[0].Member.Shards.NewSeat(time.Second)
		s.must(commitAt(s.Nodes[0], &protocol.Seat{Id: seat.Id + 1, Limit: seat.Limit}))
		// The first trace meets the commit record, and the second its note.
		for _, ago := range []time.Duration{0, 2 * time.Second} {
			s.Script.Sleep(ago)
			for _, token := range []uint64{guestToken, guestToken + 1} {
				found, err := s.trace(seat, token, ago)
				s.expect(found == (token == guestToken) && err == nil, "after %v, token %d gave %v, %v", ago, token, found, err)
			}
		}
		s.Script.Sleep(5 * time.Minute)
		_, err := s.trace(seat, guestToken, 5*time.Minute)
		s.expect(err != nil, "a write that has been forgotten was taken for one that never was")
	})
}
