package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/protocol"
)

// twinPatience is how long a peer's earlier run has to answer before a new one takes
// its place. It is below downAfter, so that the new run does not give up on this node.
const twinPatience = time.Second

// ErrTwin means that two processes run with one identity.
var ErrTwin = errors.New("this identity already runs")

var errIsTwin = fmt.Errorf("%w by this node: another process with its identity is linked", ErrRefused)

// TwinError tells a process about its twin.
func TwinError(twin *protocol.Heartbeat) error {
	where := "in another process"
	if len(twin.Addrs) > 0 {
		if addr, err := ma.NewMultiaddr(twin.Addrs[0]); err == nil {
			where = "at " + addr.String()
		}
	}
	return fmt.Errorf("%w %s, so this data folder is a copy of that node's, or that one of this; "+
		"to add a node, join with an empty --data folder; to move one, stop it first and copy its folder again", ErrTwin, where)
}

// findTwin returns the heartbeat of another run of a peer that still answers, or else
// gives the peer's place to the newcomer. Of two that greet at once, one gets it.
func (l *Links) findTwin(conn network.Conn, newcomer *protocol.Heartbeat) *protocol.Heartbeat {
	if newcomer == nil {
		return nil
	}
	id, start := conn.RemotePeer(), newcomer.Start
	var silent uint64
	for {
		r := l.lock(id)
		held := r.claimedBy
		others := slices.DeleteFunc(l.swarm.ConnsToPeer(id), func(other network.Conn) bool { return other == conn })
		free := held == 0 || held == start || held == silent || len(others) == 0
		if free {
			r.claimedBy = start
		}
		r.mu.Unlock()
		if free {
			return nil
		}
		if twin := l.askForTwin(l.ctx, others, newcomer); twin != nil {
			l.reportTwin(id, twin, newcomer)
			return twin
		}
		silent = held
	}
}

// reportTwin logs each newcomer once, however often it tries.
func (l *Links) reportTwin(id peer.ID, running, newcomer *protocol.Heartbeat) {
	r := l.lock(id)
	news := r.admitted && r.refusedTwin != newcomer.Start
	if news {
		r.refusedTwin = newcomer.Start
	}
	r.mu.Unlock()
	if news {
		l.log.Warn("refused a second process with a member's identity: a data folder has been copied",
			"peer", id, "running_at", running.Addrs[:min(1, len(running.Addrs))])
	}
}

// TellOfTwin shows a linked peer the heartbeat of another run of it.
func (l *Links) TellOfTwin(ctx context.Context, id peer.ID, twin *protocol.Heartbeat) {
	l.askForTwin(ctx, l.swarm.ConnsToPeer(id), twin)
}

// askForTwin shows a run's heartbeat on each connection, and returns the first answer
// from another run. Its hello has no heartbeat of its own, so it admits nobody.
func (l *Links) askForTwin(ctx context.Context, conns []network.Conn, run *protocol.Heartbeat) *protocol.Heartbeat {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	hello := l.greeter.Hello()
	hello.Heartbeat, hello.Twin = nil, run
	answers := make(chan *protocol.Heartbeat, len(conns))
	for _, conn := range conns {
		l.spawn(func() {
			answer, _ := exchangeHello(ctx, conn, hello) // a failure leaves no heartbeat
			answers <- answer.GetHeartbeat()
		})
	}
	// Ticks are dropped while this process is short of CPU, and may not have read what has arrived.
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for pending, ticks := len(conns), twinPatience/watchEvery; pending > 0 && ticks > 0; {
		select {
		case beat := <-answers:
			pending--
			if beat != nil && beat.Start != run.Start {
				return beat
			}
		case <-ticker.C:
			ticks--
		case <-ctx.Done():
			return nil
		}
	}
	return nil
}

// refuseTwin is a whole hello, since only a member that shows its pass is believed.
func (l *Links) refuseTwin(running *protocol.Heartbeat) *protocol.Hello {
	answer := l.greeter.Hello()
	answer.Refusal, answer.Twin = TwinError(running).Error(), running
	return answer
}
