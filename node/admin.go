package node

import (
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

// Access is what the node may do in a private swarm: "admin", "member" or "reader". It is empty in an open one.
func (n *Node) Access() string { return string(n.network.Access()) }

// Invite returns a token for Config.Invite, which admits any number of peers to a
// private swarm until it expires. The role is "admin", "member" or "reader".
// Only an admin, such as the founder, can invite.
func (n *Node) Invite(role string, life time.Duration) (token string, err error) {
	invite, err := n.api.Invite(role, life)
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

func (a *apiState) Invite(role string, life time.Duration) (api.Invite, error) {
	if life <= 0 {
		return api.Invite{}, fault.Mark(ErrInvalid, fmt.Errorf("an invite must last for more than 0 s, not %v", life))
	}
	invite := api.Invite{Role: role, Expires: time.Now().Add(life).UTC()}
	var err error
	invite.Token, invite.ID, err = a.node.network.Invite(admit.Access(role), invite.Expires)
	if err != nil {
		return api.Invite{}, markRefusal(err)
	}
	a.node.config.Logger.Info("made an invite", "invite", invite.ID, "role", role, "expires", invite.Expires)
	return invite, nil
}

func (a *apiState) Revoke(ctx context.Context, target string) (api.Revocation, error) {
	if strings.HasPrefix(target, admit.TokenPrefix) {
		token, err := admit.ParseToken(target)
		if err != nil {
			return api.Revocation{}, fault.Mark(ErrInvalid, err)
		}
		target = token.ID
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
