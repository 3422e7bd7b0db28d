package campaign

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

const guestToken = 7

// chunkTaker keeps a write's chunk, and stops the write.
type chunkTaker struct {
	writing.Subscriptions
	chunk *[]byte
}

func (c chunkTaker) MatchEvents(_ context.Context, w writing.Pending) error {
	*c.chunk = w.Log.Sole()
	return errors.ErrUnsupported
}

// commitAt commits two quads in a seat, for the guest with guestToken.
func commitAt(host *world.Node, seat *protocol.Seat) error {
	return host.Do(func(ctx context.Context, m *swarm.Member) error {
		var chunk []byte
		if err := apply(ctx, graph.Store{Writer: writing.Writer{Shards: m.Shards, Subscriptions: chunkTaker{chunk: &chunk}}}, skewed(2), nil); chunk == nil {
			return err
		}
		w := m.Shards.NewSeatedWrite(seat, []uint64{guestToken})
		return errors.Join(w.Add(ctx, chunk), w.Commit(ctx, nil))
	})
}

func trace(guest, host *world.Node, seat *protocol.Seat, token uint64, ago time.Duration) (found bool, err error) {
	err = guest.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		found, err = m.Shards.Trace(ctx, host.Name, seat, 2, token, m.Runtime.Now().Add(-ago))
		return err
	})
	return found, err
}

// expectSeatLost waits for the log's tombstones to go, and has the host try the seat.
func (s scene) expectSeatLost(host *world.Node, seat *protocol.Seat) {
	s.Script.Sleep(5 * time.Minute)
	s.expect(s.storedKeys(host) == 0, "the tombstones were never collected")
	err := commitAt(host, seat)
	s.expect(errors.Is(err, shard.ErrUnseated), "the write gave %v", err)
	s.expectQuads(host, 0)
}

func TestASeatThatAGuestGaveUpStaysEmptyWhenItsTombstoneHasGone(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		host := s.Nodes[0]
		seat := host.Member.Shards.NewSeat(time.Hour)
		found, err := trace(s.Nodes[1], host, seat, guestToken, 0)
		s.expect(!found && err == nil, "the trace gave %v, %v", found, err)
		s.expectSeatLost(host, seat)
	})
}

// The guest freezes before it closes the seats, so the log's holders close them and drop the tombstones.
func TestASeatThatOthersClosedStaysEmptyWhenItsTombstoneHasGone(t *testing.T) {
	play(t, 4, 1000, func(s scene) {
		outsider := slices.IndexFunc(s.Nodes, func(n *world.Node) bool {
			shards := n.Member.Shards
			return shard.HolderIndex(shards.Maps[shard.LogSpace].At([]byte{shard.LogSpace}), shards.Self()) < 0
		})
		s.expect(outsider >= 0, "every node holds the log")
		guest, host := s.Nodes[outsider], s.Nodes[(outsider+1)%len(s.Nodes)]
		s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
			if from == guest && req.GetApply() != nil && len(req.Parts[0].Entries) > 0 {
				s.Partition(guest)
				guest.Process.Sleep(time.Hour)
			}
			return nil
		}
		seat := host.Member.Shards.NewSeat(time.Hour)
		s.Script.Go(func() {
			found, err := trace(guest, host, seat, guestToken, 0)
			s.expect(false, "the guest did not freeze, and found %v, %v", found, err)
		})
		s.Script.Sleep(10 * time.Second)
		s.expect(s.storedKeys(host) > 0, "the seats were never settled")
		s.expectSeatLost(host, seat)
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
				found, err := trace(s.Nodes[1], s.Nodes[0], seat, token, ago)
				s.expect(found == (token == guestToken) && err == nil, "after %v, token %d gave %v, %v", ago, token, found, err)
			}
		}
		s.Script.Sleep(5 * time.Minute)
		_, err := trace(s.Nodes[1], s.Nodes[0], seat, guestToken, 5*time.Minute)
		s.expect(err != nil, "a write that has been forgotten was taken for one that never was")
	})
}
