package bootstrap

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// tellTime is how long greetAll waits for the members.
const tellTime = 3 * time.Second

// SetRole changes this node's role until it stops, and tells the members within reach.
func (n *Network) SetRole(ctx context.Context, role member.Role) {
	n.members.Amend(func(beat *protocol.Heartbeat) { beat.Role = string(role) })
	n.hurry()
	n.greetAll(ctx)
}

// greetAll exchanges a hello with every live member.
func (n *Network) greetAll(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, tellTime)
	defer cancel()
	var telling sync.WaitGroup
	turns := make(chan struct{}, maxGreetings)
	for _, s := range serving(n.members) {
		if id, err := peer.Decode(s.Heartbeat.Peer); err == nil && s.Alive {
			turns <- struct{}{}
			telling.Go(func() {
				_ = n.links.Greet(ctx, id) // it hears from the others otherwise
				<-turns
			})
		}
	}
	telling.Wait()
}

// SetFull says whether this node is at its limit on disk use.
func (n *Network) SetFull(full bool) {
	n.members.Amend(func(beat *protocol.Heartbeat) { beat.Full = full })
	n.hurry()
}

// hurry has a heartbeat sent now. It does not block.
func (n *Network) hurry() {
	select {
	case n.urgent <- struct{}{}:
	default:
	}
}

// Reach is how others get to this node, as last found.
func (n *Network) Reach() link.Reach { return n.links.Reach() }

// Findings are the result of Check.
type Findings struct {
	link.Reach
	LoopbackOnly bool
	// Observers is how many members were asked where this node's QUIC packets come from, and SeenAs their answers.
	Observers int
	SeenAs    []ma.Multiaddr
}

// Check has other members test how this node is reached.
func (n *Network) Check(ctx context.Context) Findings {
	seenAs, observers := n.links.Check(ctx)
	return Findings{Reach: n.Reach(), LoopbackOnly: n.loopbackOnly, Observers: observers, SeenAs: seenAs}
}

func (n *Network) traverse() error {
	return n.links.Traverse(link.Traversal{
		Helps:    n.Role().Serves(),
		Announce: n.announce,
		Helper: func(id peer.ID) (helps, reachable bool) {
			beat := n.members.Heartbeat(id.String())
			return member.Role(beat.GetRole()).Serves(), beat.GetReachable()
		},
		Changed: func() {
			reachable := n.Reach().Verdict == link.Reachable
			n.members.Amend(func(beat *protocol.Heartbeat) { beat.Reachable = reachable })
			n.hurry()
		},
	})
}
