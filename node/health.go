package node

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/swarm/health"
)

// outageGrace is how long a status report waits for its details, once it is known that some of them will not come.
const outageGrace = 500 * time.Millisecond

// askHealth starts judging the swarm's health. The rest of a status report is to be gathered under details, which ends
// soon if the verdict is an outage or has found a member silent. judged waits for the verdict, and then ends details.
func (n *Node) askHealth(ctx context.Context) (details context.Context, judged func() health.Verdict) {
	details, giveUp := context.WithCancel(ctx)
	answer := make(chan health.Verdict, 1)
	members := n.member.Roster.Members()
	go func() {
		verdict := n.member.Health.Ask(ctx)
		answer <- verdict
		isSilent := func(m member.Member) bool { return m.Alive && slices.Contains(verdict.Down, m.Peer) }
		if verdict.Health == status.Unavailable || slices.ContainsFunc(members, isSilent) {
			time.AfterFunc(outageGrace, giveUp)
		}
	}()
	return details, func() health.Verdict {
		defer giveUp()
		return <-answer
	}
}
