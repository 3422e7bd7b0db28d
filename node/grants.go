package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/rights/book"
)

// This file has what admins do to the rights of peers, and what keeps a swarm from losing its last admin.

// recoveryKeyLife is a century, since an invite must have an expiry.
const recoveryKeyLife = 100 * 365 * 24 * time.Hour

// ChangeRights gives other rights to a peer, or to all who came by an invite, without their joining again. The target is as in Revoke.
// With nil, they have the rights of their invite again. It returns once no write can commit by the earlier ones. Only an admin can change rights.
func (n *Node) ChangeRights(ctx context.Context, target string, granted *Rights) error {
	return n.api.ChangeRights(ctx, target, (*api.Rights)(granted))
}

// RecoveryKey returns an admin's invite that does not expire. Kept in a safe place, it lets the swarm outlive the loss of its admins.
func (n *Node) RecoveryKey(ctx context.Context) (token string, err error) {
	key, err := n.api.RecoveryKey(ctx)
	return key.Token, err
}

func (n *Node) mayChangeRights() error {
	if err := n.network.Rights().CheckAdmin(); err != nil {
		return markRefusal(err)
	}
	return n.requireRights("nothing was changed")
}

func (a *apiState) ChangeRights(ctx context.Context, target string, granted *api.Rights) error {
	n := a.node
	target, err := idOfTarget(target)
	if err != nil {
		return err
	}
	if _, err := peer.Decode(target); err != nil && !admit.IsInviteID(target) {
		return fault.Mark(ErrInvalid, errors.New("give a whole peer ID, as status lists it, or an invite's ID or token"))
	}
	if err := n.mayChangeRights(); err != nil {
		return err
	}
	edit, now := book.DropChange(target), "those of the invite"
	if granted != nil {
		change, err := n.newChange(target, *granted)
		if err != nil {
			return err
		}
		edit, now = book.SetChange(change), change.String()
	}
	if err := n.member.Shards.Charter.Amend(ctx, book.Section, edit); err != nil {
		return err
	}
	n.config.Logger.Info("changed rights", "target", target, "rights", now)
	return nil
}

func (n *Node) newChange(target string, granted api.Rights) (book.Change, error) {
	allowed, err := granted.Parse()
	beat := n.network.Members().Heartbeat(target)
	switch {
	case err != nil:
		return book.Change{}, fault.Mark(ErrInvalid, err)
	case granted.IsEmpty():
		return book.Change{}, fault.Mark(ErrInvalid, errors.New("name a graph to read or to write; to take all rights from a peer, revoke it"))
	case target == n.network.Settings().Founder || admit.Access(beat.GetAccess()) == admit.Admin:
		return book.Change{}, fault.Mark(fault.ErrConflict, errAdminHasAll)
	}
	// A member that has lost rights must not get round that by becoming one that stores, and is trusted. Clients that are down are not listed.
	isClient := !admit.IsInviteID(target) && !member.Role(beat.GetRole()).Serves()
	return book.Change{Target: target, Rights: allowed, ClientOnly: isClient && !allowed.IsFull()}, nil
}

func (a *apiState) RightChanges(ctx context.Context) (changes []api.RightChange, err error) {
	if err := a.node.mayChangeRights(); err != nil {
		return nil, err
	}
	b, err := a.node.latestBook(ctx)
	if err != nil {
		return nil, err
	}
	for _, change := range b.Changes() {
		changes = append(changes, api.RightChange{Target: change.Target, Rights: api.NewRights(change.Rights)})
	}
	return changes, nil
}

func (a *apiState) RecoveryKey(ctx context.Context) (api.Invite, error) {
	n := a.node
	if err := n.mayChangeRights(); err != nil {
		return api.Invite{}, err
	}
	key, err := a.Invite(string(admit.Admin), api.Rights{}, recoveryKeyLife)
	if err == nil {
		err = n.member.Shards.Charter.Agree(ctx, book.Section, book.AddRecoveryKey(key.ID, n.PeerID()))
	}
	if err != nil {
		return api.Invite{}, err
	}
	return key, nil
}

// describeRights adds those of the members that this node knows, and the warning of a swarm that could lose its last admin.
func (n *Node) describeRights(swarm *status.Swarm) {
	if n.network.Settings().Open {
		return
	}
	for i := range swarm.Members {
		m := &swarm.Members[i]
		if allowance := n.network.Rights().Of(m.PeerID); allowance.Access != "" && allowance.NamesGraphs() {
			m.Access, m.Rights = allowance.Role(), new(status.Rights(api.NewRights(allowance.Rights)))
		}
	}
	b, err := bookOf(n.member.Shards.Charter.Current())
	if admins := n.lastingAdmins(); err == nil && n.guest.client() == nil && n.network.ShutOut() == "" && admins < 2 && !b.HasRecoveryKey(n.network.Rights().Closed) {
		advice := "at an admin's node, run `triplemesh recovery-key` and keep what it prints"
		if n.member.Require(level.Rights) != nil {
			advice = "once every member has been upgraded, " + advice
		}
		swarm.Warnings = append(swarm.Warnings, fmt.Sprintf("the swarm has %s and no recovery key, so losing that would end all inviting and revoking; %s",
			[2]string{"no admin within reach", "only one admin"}[admins], advice))
	}
}

// lastingAdmins counts those that have a data folder, and have not been gone for long. A client without one has no address.
func (n *Node) lastingAdmins() (admins int) {
	table := n.network.Members()
	for _, m := range table.Members() {
		beat := table.Heartbeat(m.Peer)
		lasts := m.Role.Serves() || len(beat.GetAddrs()) > 0
		if admit.Access(beat.GetAccess()) == admit.Admin && lasts && (m.Alive || m.Silent < n.network.Settings().RepairAfter) {
			admins++
		}
	}
	return admins
}
