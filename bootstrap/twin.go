package bootstrap

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/protocol"
)

// nextStart names a new run. It is above the last one's, follows the clock so that a restored
// folder catches up, and is random in part so that two copies of a folder never share one.
func nextStart(last uint64, now time.Time) uint64 {
	return max(last+1, uint64(max(0, now.UnixNano()))) + rand.Uint64N(uint64(time.Millisecond))
}

// hearOfTwin takes a member's word of another run of this node, and has this one stop if it is the later.
//
// A heartbeat may be the delayed word of a run that has ended. So unless the twin has
// just answered, it counts only if it names this run, which shows that the two overlap.
// This node names the twin in turn.
func (g *greeter) hearOfTwin(from peer.ID, hello *protocol.Hello) {
	twin, own := hello.Twin, g.members.Heartbeat(g.ID())
	if twin.GetPeer() != own.Peer || twin.Start == own.Start || hello.Swarm != g.settings.Swarm ||
		g.admit(from, hello) != nil || !g.writes(from) {
		return
	}
	if running := hello.Refusal != "" || twin.TwinStart == own.Start; running && g.members.StartedAfter(twin) {
		g.yield(link.TwinError(twin))
	} else if own.TwinStart != twin.Start {
		g.members.Amend(func(beat *protocol.Heartbeat) { beat.TwinStart = twin.Start })
		g.hurry()
	}
}

// stopForTwin returns the error of a twin found during Start, or sees to it that one found later closes the network.
func (n *Network) stopForTwin(yielded context.Context, tell func(error)) error {
	if err := context.Cause(yielded); err != nil {
		return err
	}
	context.AfterFunc(yielded, func() {
		err := context.Cause(yielded)
		n.log.Error("this node stops", "cause", err)
		if tell != nil {
			tell(err)
		}
		_ = n.Close() // the owner's Close returns the same
	})
	return nil
}

// tellOfTwin passes a heartbeat from another run of a linked member on to that member,
// since gossip never brings a node what bears its own peer ID.
func (k *keeper) tellOfTwin(ctx context.Context, twin *protocol.Heartbeat) {
	if id, err := peer.Decode(twin.Peer); err == nil {
		k.inBackground(id, func() { k.links.TellOfTwin(ctx, id, twin) })
	}
}
