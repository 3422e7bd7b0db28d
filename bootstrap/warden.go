package bootstrap

import (
	"cmp"
	"errors"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/protocol"
)

// warden checks the passes of a private swarm, and remembers what each linked peer may do.
type warden struct {
	swarm  admit.Swarm
	self   admit.Identity
	own    *admit.Standing
	ledger *admit.Ledger
	dir    folder
	// clients is nil unless this node is an admin.
	clients *clientRoll

	// book is nil until Rights.Follow.
	book atomic.Pointer[book.Book]
	// register is nil until KeepOrder.
	register atomic.Pointer[admit.Register]
	// unsettled holds a value when the register should be consulted without delay.
	unsettled chan struct{}
	// inDoubt says that the register may hold a revocation that is only half agreed.
	inDoubt atomic.Bool

	// saving orders the writes of the ledger's file, which has the digests in saved.
	saving sync.Mutex
	saved  digests
	// applying orders the runs of applyLedger, the last of which found this node banned or not.
	applying sync.Mutex
	banned   bool

	mu      sync.RWMutex
	checked map[peer.ID]*admit.Standing
}

// digests tell one state of a ledger from another.
type digests struct{ revocations, order uint64 }

func (w *warden) digests() digests { return digests{w.ledger.Digest(), w.ledger.OrderDigest()} }

func swarmOf(settings *protocol.Settings) admit.Swarm {
	return admit.Swarm{Name: settings.Swarm, Founder: settings.Founder}
}

func newWarden(dir folder, self admit.Identity, swarm admit.Swarm) (*warden, error) {
	w := &warden{swarm: swarm, self: self, ledger: admit.NewLedger(swarm), dir: dir, checked: map[peer.ID]*admit.Standing{}}
	w.unsettled = make(chan struct{}, 1)
	var err error
	w.own, err = swarm.Verify(self.Peer, self.Pass)
	if err != nil {
		return nil, dir.damaged(stateFile, err)
	}
	if w.own.Access == admit.Admin {
		w.clients, err = loadClientRoll(dir, swarm)
		if err != nil {
			return nil, err
		}
	}
	err = dir.loadRevocations(w.ledger)
	w.saved = w.digests()
	return w, err
}

// check admits a peer whose pass holds and agrees with its heartbeat, if it sent one.
func (w *warden) check(from peer.ID, hello *protocol.Hello, isMember bool) (*admit.Standing, error) {
	standing, err := w.swarm.Verify(from.String(), hello.Pass)
	if err != nil {
		return nil, err
	}
	if hello.Heartbeat != nil {
		if err := cmp.Or(agrees(hello.Heartbeat, standing.Access, standing.Invite), w.keepsToRole(hello.Heartbeat)); err != nil {
			return nil, err
		}
	}
	holds := w.ledger.CheckStranger
	if isMember {
		holds = w.ledger.Check
	}
	// Under the lock, so that either this or void sees a revocation that arrives now.
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := holds(standing); err != nil {
		return nil, err
	}
	w.checked[from] = standing
	return standing, nil
}

// checkPass is the part of admit that is for a private swarm.
func (n *Network) checkPass(from peer.ID, hello *protocol.Hello) error {
	w := n.warden
	standing, err := w.check(from, hello, n.members.Role(from.String()) != "")
	if ban := banIn(err); ban != nil && w.isFirm(ban) && w.standing(from) == nil {
		n.members.Expel(from.String())
	}
	if err != nil {
		return err
	}
	// A client without a folder has no address, and never returns under the same name.
	if beat := hello.Heartbeat; w.clients != nil && member.Role(beat.GetRole()) == member.Client && len(beat.Addrs) > 0 {
		if err := w.clients.add(standing, hello.Pass); err != nil {
			n.log.Warn("a client was not saved", "peer", from, "cause", err)
		}
	}
	return nil
}

// banIn returns nil if an error is no ban.
func banIn(err error) *admit.Ban {
	ban, _ := errors.AsType[*admit.Ban](err)
	return ban
}

// isFirm reports whether a ban can be no forgery, so that its peer is dropped from the members and not just cut off.
func (w *warden) isFirm(ban *admit.Ban) bool { return ban.Ordered || ban.Signer == w.self.Peer }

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

// standing is nil for a peer that has shown no pass on its present link.
func (w *warden) standing(id peer.ID) *admit.Standing {
	w.mu.RLock()
	defer w.mu.RUnlock()
	return w.checked[id]
}

// learn merges revocations and saves the ledger. Those that are good count even if it fails.
func (w *warden) learn(revocations []*protocol.Signed) (news bool, err error) {
	err = w.ledger.Merge(revocations)
	w.saving.Lock()
	defer w.saving.Unlock()
	now := w.digests()
	if now == w.saved {
		return false, err
	}
	if cause := w.dir.saveRevocations(w.ledger); cause != nil {
		return true, errors.Join(err, cause)
	}
	w.saved = now
	return true, err
}

// void forgets and returns the linked peers whose passes no longer hold.
func (w *warden) void() map[peer.ID]*admit.Ban {
	w.mu.Lock()
	defer w.mu.Unlock()
	bans := map[peer.ID]*admit.Ban{}
	for id, standing := range w.checked {
		if ban := banIn(w.ledger.Check(standing)); ban != nil {
			delete(w.checked, id)
			bans[id] = ban
		}
	}
	return bans
}

// prune forgets the peers that are not connected.
func (w *warden) prune(connected func(peer.ID) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.checked, func(id peer.ID, _ *admit.Standing) bool { return !connected(id) })
}
