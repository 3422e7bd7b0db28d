package bootstrap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// spreadTime is how long Revoke waits for the members to confirm.
	spreadTime = 5 * time.Second
	spreadPoll = 20 * time.Millisecond
)

var errNoHeir = fmt.Errorf("nothing was revoked: %w, since this node has no data folder and so loses its key when it ends; "+
	"revoke at an admin's node that has one", admit.ErrNoHeir)

// Revoked is the outcome of Revoke.
type Revoked struct {
	// Peer is empty if only an invite was closed, and Invite if the peer's is not known.
	Peer, Invite string
	// Unconfirmed lists the members that have yet to show that they know. They learn on their next link.
	Unconfirmed []string
}

// Revoke shuts out a peer and closes the invite that it came by, or closes an invite given by its ID.
// For a peer that may be an admin, it fails unless the swarm agrees.
func (n *Network) Revoke(ctx context.Context, target string) (Revoked, error) {
	if err := n.checkAdmin(); err != nil {
		return Revoked{}, err
	}
	done, err := n.parseTarget(target)
	if err != nil {
		return Revoked{}, err
	}
	// The members may know of revocations that must come first, and of newcomers that need seats.
	n.greetAll(ctx)
	if err := n.checkAdmin(); err != nil {
		return Revoked{}, err
	}
	mayBeAdmin := false
	if done.Peer != "" {
		beat := n.members.Heartbeat(done.Peer)
		done.Invite, mayBeAdmin = beat.GetInvite(), beat == nil || admit.Access(beat.Access) == admit.Admin
	}
	w := n.warden
	signed, err := w.swarm.Revoke(w.self, done.Peer, done.Invite, n.seatsWithout(done.Peer), time.Now())
	if err != nil {
		return Revoked{}, err
	}
	err = n.enact(ctx, signed, done.Peer)
	unagreed := errors.Is(err, admit.ErrNotAgreed) || errors.Is(err, admit.ErrInDoubt)
	if unagreed && !mayBeAdmin && ctx.Err() == nil && n.checkAdmin() == nil {
		n.log.Warn("a revocation is pending until the swarm can agree on it", "cause", err)
		err = n.learnRevocations([]*protocol.Signed{signed})
	}
	if err != nil {
		return Revoked{}, n.explainFailure(err)
	}
	done.Unconfirmed = n.awaitSpread(ctx)
	return done, nil
}

func (n *Network) parseTarget(target string) (Revoked, error) {
	switch id, err := peer.Decode(target); {
	case admit.IsInviteID(target):
		return Revoked{Invite: target}, nil
	case err != nil:
		return Revoked{}, fmt.Errorf("%w target: give a whole peer ID, as status lists it, or an invite's ID or token", ErrInvalid)
	case id == n.links.ID():
		return Revoked{}, fmt.Errorf("%w target: a node cannot revoke itself; use leave, or another admin", ErrInvalid)
	default:
		return Revoked{Peer: id.String()}, nil
	}
}

// seatsWithout lists those who stay when a peer, or with "" an invite, is revoked.
func (n *Network) seatsWithout(revoked string) []admit.Seat {
	seats := []admit.Seat{n.warden.own.Seat}
	for _, s := range n.members.Others().Sightings {
		seats = append(seats, admit.Seat{Peer: s.Heartbeat.Peer, Access: admit.Access(s.Heartbeat.Access), Invite: s.Heartbeat.Invite})
	}
	for _, seat := range n.warden.clients.restingOn(revoked) {
		if !slices.Contains(seats, seat) {
			seats = append(seats, seat)
		}
	}
	return slices.DeleteFunc(seats, func(seat admit.Seat) bool { return seat.Peer == revoked })
}

// enact has the swarm agree on a revocation. The peer that it names has no say in when.
func (n *Network) enact(ctx context.Context, signed *protocol.Signed, revoked string) error {
	w := n.warden
	var heirs []*admit.Standing
	if w.dir == "" {
		heirs = n.lastingAdmins()
		if len(heirs) == 0 {
			return admit.ErrNoHeir
		}
	}
	register := w.register.Load()
	if register == nil {
		return fmt.Errorf("%w: this node has no access to the swarm's records", admit.ErrNotAgreed)
	}
	ctx, cancel := context.WithTimeout(ctx, agreeTime)
	defer cancel()
	for {
		err := w.ledger.Enact(ctx, *register, n.shownOrders(revoked), signed, heirs)
		n.noteOrder()
		if errors.Is(err, admit.ErrInDoubt) {
			w.inDoubt.Store(true)
		}
		if !errors.Is(err, admit.ErrDisputed) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(minOrderPause):
		}
	}
}

// lastingAdmins lists the admins that have a data folder: the founder, and those among the linked members that serve.
func (n *Network) lastingAdmins() (admins []*admit.Standing) {
	w := n.warden
	for _, s := range serving(n.members) {
		standing, err := w.swarm.Verify(s.Heartbeat.Peer, nil) // only the founder needs no pass
		if id, cause := peer.Decode(s.Heartbeat.Peer); err != nil && cause == nil {
			standing = w.standing(id)
		}
		if standing != nil && standing.Access == admit.Admin {
			admins = append(admins, standing)
		}
	}
	return admins
}

// explainFailure says what has become of a revocation, and what to do.
func (n *Network) explainFailure(err error) error {
	former := n.checkAdmin()
	switch {
	case errors.Is(err, admit.ErrInDoubt):
		return fmt.Errorf("the revocation may or may not take effect, so revoke again: %w", err)
	case former != nil:
		return former
	case errors.Is(err, admit.ErrNoHeir):
		return errNoHeir
	case errors.Is(err, admit.ErrNotAgreed):
		return fmt.Errorf("nothing was revoked: the peer is or may be an admin, and %w", err)
	}
	return err
}

// awaitSpread waits for the live members to show this node's revocations and its
// order, and returns those whose heartbeats lack the revocations.
func (n *Network) awaitSpread(ctx context.Context) []string {
	ctx, cancel := context.WithTimeout(ctx, spreadTime)
	defer cancel()
	for {
		var behind []string
		own, worthWaiting := n.warden.digests(), false
		for _, s := range serving(n.members) {
			beat := s.Heartbeat
			lacks := beat.Revocations != own.revocations
			if lacks {
				behind = append(behind, beat.Peer)
			}
			worthWaiting = worthWaiting || s.Alive && (lacks || beat.Order != 0 && beat.Order != own.order)
		}
		if !worthWaiting {
			return behind
		}
		select {
		case <-ctx.Done():
			return behind
		case <-time.After(spreadPoll):
		}
	}
}
