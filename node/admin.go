package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/bootstrap"
	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/admit"
)

// Access is what the node may do in a private swarm: "admin", "member", "reader", or "writer" for a reader that may also write some graphs.
// It is empty in an open one.
func (n *Node) Access() string {
	return admit.Terms{Access: n.network.Access(), Rights: n.ownRights()}.Role()
}

// Invite returns a token for Config.Invite, which admits any number of peers to a
// private swarm until it expires. The role is "admin", "member" or "reader".
// Only an admin, such as the founder, can invite.
func (n *Node) Invite(role string, life time.Duration) (token string, err error) {
	if role == "" {
		return "", errRole(role)
	}
	return n.InviteWithRights(role, Rights{}, life)
}

// InviteWithRights is Invite for peers that may read and write only some graphs. With the role "" they are guests, which store nothing and
// are served by storage members. With "member" they may also store, and then their operators can read every graph from their disks.
func (n *Node) InviteWithRights(role string, granted Rights, life time.Duration) (token string, err error) {
	invite, err := n.api.Invite(role, api.Rights(granted), life)
	return invite.Token, err
}

// Revoke shuts out a peer, given its ID, and closes the invite that it came by.
// Given a token or an invite's ID, it closes that invite to newcomers. Only an admin can revoke.
// Revoking an admin, or a peer that is not listed, takes the swarm's agreement: without it
// the error is ErrUnavailable, and says whether the revocation may yet take effect.
func (n *Node) Revoke(ctx context.Context, target string) error {
	_, err := n.api.Revoke(ctx, target)
	return err
}

var errAdminHasAll = errors.New("an admin always has all rights, since it could invite itself to them")

func errRole(role string) error {
	return fault.Mark(ErrInvalid, fmt.Errorf("invalid role %.32q: use admin, member or reader", role))
}

// termsOf returns those of an invite.
func termsOf(role string, granted api.Rights) (admit.Terms, error) {
	access := admit.Access(role)
	switch {
	case role != "" && !access.Valid():
		return admit.Terms{}, errRole(role)
	case granted.IsEmpty():
		return cmp.Or(access, admit.Member).Terms(), nil
	}
	allowed, err := granted.Parse()
	switch {
	case err != nil:
	case access == admit.Admin:
		err = errAdminHasAll
	case access == admit.Reader && len(granted.Write) > 0:
		err = errors.New("a reader cannot write; leave out the role, for a writer")
	default:
		return admit.Terms{Access: cmp.Or(access, admit.Reader), Rights: allowed}, nil
	}
	return admit.Terms{}, fault.Mark(ErrInvalid, err)
}

func (a *apiState) Invite(role string, granted api.Rights, life time.Duration) (api.Invite, error) {
	if life <= 0 {
		return api.Invite{}, fault.Mark(ErrInvalid, fmt.Errorf("an invite must last for more than 0 s, not %v", life))
	}
	terms, err := termsOf(role, granted)
	if err != nil {
		return api.Invite{}, err
	}
	invite := api.Invite{Role: terms.Role(), Expires: time.Now().Add(life).UTC()}
	if terms.NamesGraphs() {
		if err := a.node.mayChangeRights(); err != nil {
			return api.Invite{}, err
		}
		invite.Rights = new(api.NewRights(terms.Rights))
	}
	invite.Token, invite.ID, err = a.node.network.Rights().Invite(terms, invite.Expires)
	if err != nil {
		return api.Invite{}, markRefusal(err)
	}
	a.node.config.Logger.Info("made an invite", "invite", invite.ID, "role", invite.Role, "rights", terms.Rights, "expires", invite.Expires)
	return invite, nil
}

// idOfTarget turns the token of an invite into its ID, and leaves any other text as it is.
func idOfTarget(target string) (string, error) {
	if !strings.HasPrefix(target, admit.TokenPrefix) {
		return target, nil
	}
	token, err := admit.ParseToken(target)
	if err != nil {
		return "", fault.Mark(ErrInvalid, err)
	}
	return token.ID, nil
}

func (a *apiState) Revoke(ctx context.Context, target string) (api.Revocation, error) {
	target, err := idOfTarget(target)
	if err != nil {
		return api.Revocation{}, err
	}
	revoked, err := a.node.network.Revoke(ctx, target)
	return api.Revocation(revoked), markRefusal(err)
}

func markRefusal(err error) error {
	switch {
	case errors.Is(err, bootstrap.ErrInvalid):
		return fault.Mark(ErrInvalid, err)
	case errors.Is(err, bootstrap.ErrNotAdmin):
		return fault.Mark(fault.ErrForbidden, err)
	case errors.Is(err, bootstrap.ErrOpen), errors.Is(err, admit.ErrNoHeir):
		return fault.Mark(fault.ErrConflict, err)
	case errors.Is(err, admit.ErrNotAgreed), errors.Is(err, admit.ErrInDoubt):
		return fault.Mark(ErrUnavailable, err)
	}
	return err
}
