package bootstrap

import (
	"errors"
	"maps"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/admit"
	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// warden checks the passes of a private swarm, and remembers what each linked peer may do.
type warden struct {
	swarm  admit.Swarm
	self   admit.Identity
	own    *admit.Standing
	ledger *admit.Ledger
	dir    folder

	// saving orders changes to the ledger and its file.
	saving sync.Mutex

	mu      sync.RWMutex
	checked map[peer.ID]*admit.Standing
}

func swarmOf(settings *protocol.Settings) admit.Swarm {
	return admit.Swarm{Name: settings.Swarm, Founder: settings.Founder}
}

func newWarden(dir folder, self admit.Identity, swarm admit.Swarm) (*warden, error) {
	w := &warden{swarm: swarm, self: self, ledger: admit.NewLedger(swarm), dir: dir, checked: map[peer.ID]*admit.Standing{}}
	var err error
	if w.own, err = swarm.Verify(self.Peer, self.Pass); err != nil {
		return nil, dir.damaged(stateFile, err)
	}
	return w, dir.loadRevocations(w.ledger)
}

// check admits a peer whose pass holds and agrees with its heartbeat, if it sent one.
func (w *warden) check(from peer.ID, hello *protocol.Hello) error {
	standing, err := w.swarm.Verify(from.String(), hello.Pass)
	if err != nil {
		return err
	}
	if hello.Heartbeat != nil {
		if err := agrees(hello.Heartbeat, standing.Access, standing.Invite); err != nil {
			return err
		}
	}
	// Under the lock, so that either this or void sees a revocation that arrives now.
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.ledger.Check(standing); err != nil {
		return err
	}
	w.checked[from] = standing
	return nil
}

// agrees refuses a heartbeat that claims more than its sender has been granted.
func agrees(beat *protocol.Heartbeat, access admit.Access, invite string) error {
	switch {
	case beat.Access != string(access) || beat.Invite != invite:
		return errors.New("the heartbeat does not match the pass")
	case !access.Writes() && member.Role(beat.Role) != member.Client:
		return errors.New("a reader can only be a client")
	}
	return nil
}

// access is empty for a peer that has shown no pass on its present link.
func (w *warden) access(id peer.ID) admit.Access {
	w.mu.RLock()
	defer w.mu.RUnlock()
	if standing := w.checked[id]; standing != nil {
		return standing.Access
	}
	return ""
}

// learn merges revocations and saves them. Those that are good count even if it fails.
func (w *warden) learn(revocations []*protocol.Signed) (news bool, err error) {
	w.saving.Lock()
	defer w.saving.Unlock()
	if news, err = w.ledger.Merge(revocations); news {
		err = errors.Join(err, w.dir.saveRevocations(w.ledger))
	}
	return news, err
}

// void forgets and returns the linked peers whose passes no longer hold.
func (w *warden) void() (peers []peer.ID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, standing := range w.checked {
		if w.ledger.Check(standing) != nil {
			delete(w.checked, id)
			peers = append(peers, id)
		}
	}
	return peers
}

// prune forgets the peers that are not connected.
func (w *warden) prune(connected func(peer.ID) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.checked, func(id peer.ID, _ *admit.Standing) bool { return !connected(id) })
}
