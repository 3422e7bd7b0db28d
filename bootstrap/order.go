package bootstrap

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// agreeTime bounds one turn at the register.
	agreeTime = 15 * time.Second
	// The pause between turns doubles for as long as they leave something unsettled.
	minOrderPause, maxOrderPause = 500 * time.Millisecond, 8 * time.Second
)

// KeepOrder keeps this node's order of revocations in step with the swarm's register, until life ends.
// It is called once. Until then no admin can be revoked here. In an open swarm it does nothing.
func (n *Network) KeepOrder(life context.Context, runtime run.Runtime, register admit.Register) {
	w := n.warden
	if w == nil {
		return
	}
	w.register.Store(&register)
	runtime.Go(func() {
		// The register may lack what the node's file has, after an upgrade or a restore.
		due := len(w.ledger.All().All) > 0
		for pause := minOrderPause; ; {
			if due || w.inDoubt.Load() || w.ledger.Unsettled(n.shownOrders("")) {
				err := n.settleOrder(life, register)
				due = err != nil
				if due {
					n.log.Debug("the order of revocations is out of reach", "cause", err)
				}
				pause = min(2*pause, maxOrderPause)
			} else {
				pause = minOrderPause
			}
			select {
			case <-life.Done():
				return
			case <-w.unsettled:
				pause = minOrderPause / 2
			case <-time.After(pause):
			}
		}
	})
}

// settleOrder takes one turn at the register, and writes to it only if reading is not enough.
func (n *Network) settleOrder(ctx context.Context, register admit.Register) error {
	ctx, cancel := context.WithTimeout(ctx, agreeTime)
	defer cancel()
	w := n.warden
	defer n.noteOrder()
	done, err := w.ledger.Follow(ctx, register, n.shownOrders(""))
	if err != nil || !w.own.Access.Writes() {
		return err
	}
	inDoubt := w.inDoubt.Swap(false)
	if done && !inDoubt {
		return nil
	}
	err = w.ledger.Settle(ctx, register, n.shownOrders(""))
	if err != nil && inDoubt {
		w.inDoubt.Store(true)
	}
	return err
}

// shownOrders lists the orders that the live members show, but for one. Readers are not believed.
func (n *Network) shownOrders(except string) (shown admit.Shown) {
	for _, s := range n.members.Others().Sightings {
		if beat := s.Heartbeat; s.Alive && beat.Order != 0 && beat.Peer != except && admit.Access(beat.Access).Writes() {
			shown = append(shown, beat.Order)
		}
	}
	return shown
}

// noteOrder saves and applies what the ledger has taken from the register.
func (n *Network) noteOrder() {
	if err := n.learnRevocations(nil); err != nil {
		n.log.Warn("the order of revocations was not saved", "cause", err)
	}
}

// hearRevocations takes those in an answer before its sender is judged, since
// they may show that a pending revocation of the sender is void.
func (n *Network) hearRevocations(from peer.ID, answer *protocol.Hello) {
	w := n.warden
	if w == nil || len(answer.Revocations.GetAll()) == 0 {
		return
	}
	sender, err := w.swarm.Verify(from.String(), answer.Pass)
	if err != nil || !sender.Access.Writes() {
		return
	}
	if ban := banIn(w.ledger.Check(sender)); ban != nil && ban.Ordered {
		return
	}
	if err := n.learnRevocations(answer.Revocations.All); err != nil {
		n.log.Warn("a revocation was not kept", "sent_by", from, "cause", err)
	}
}

func (n *Network) learnRevocations(revocations []*protocol.Signed) error {
	w := n.warden
	news, err := w.learn(revocations)
	if !news {
		return err
	}
	n.log.Info("the swarm's revocations have changed", "count", len(w.ledger.All().All), "ordered", w.ledger.Save().GetOrdered())
	n.applyLedger()
	n.hurry()
	if len(revocations) > 0 {
		w.hurryOrder()
	}
	return err
}

// hurryOrder has the register consulted now. It does not block.
func (w *warden) hurryOrder() {
	select {
	case w.unsettled <- struct{}{}:
	default:
	}
}

// applyLedger makes the links, the members and the heartbeat follow the ledger.
func (n *Network) applyLedger() {
	w := n.warden
	w.applying.Lock()
	defer w.applying.Unlock()
	now := w.digests()
	for id, ban := range w.void() {
		if w.isFirm(ban) {
			n.members.Expel(id.String())
		}
		n.links.Expel(id)
	}
	for _, name := range w.ledger.Peers(w.self.Peer) {
		n.members.Expel(name)
	}
	n.members.Amend(func(beat *protocol.Heartbeat) { beat.Revocations, beat.Order = now.revocations, now.order })
	n.logOwnBan()
}
