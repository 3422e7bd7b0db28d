package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/rights/book"
)

func (a *app) revokeCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "revoke PEER|INVITE",
		Short: "Shut a peer out of a private swarm, or close an invite",
		Long: `Given a peer ID, shut that peer out for good and close the invite that it came
by. Its shards are repaired from the other copies, so have a node that you still
trust leave instead.

Revoking an admin, or a peer that status does not list, takes the agreement of
most holders of the swarm's records. Without it, the exit code is 3: bring them
back, or run recover if they are gone for good, and revoke again.

Given a token or an invite's ID, close that invite. Those who came by it stay;
status --json shows who they are.`,
		Example: `  triplemesh revoke 12D3KooW...
  triplemesh revoke 3f9c01d27ab4e8560c1d`,
		Args: cobra.ExactArgs(1),
	}
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		name, err := peerOrInvite(args[0])
		if err != nil {
			return err
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			done, err := c.Revoke(verb.Context(), name)
			if err != nil {
				return err
			}
			if done.Peer != "" {
				a.say("revoked the peer %s", done.Peer)
			}
			if done.Invite != "" {
				a.say("closed the invite %s", done.Invite)
			} else {
				a.say("no invite was closed: the peer is the founder, or is not among the members that status lists; if it came by an invite, revoke that too")
			}
			if len(done.Unconfirmed) > 0 {
				a.say("these members will learn of it when they are next linked, and until then go on as before: %s", strings.Join(done.Unconfirmed, ", "))
			}
			return nil
		})
	}
	return verb
}

// peerOrInvite turns an invite's token into its ID, which keeps the secret out of URLs.
func peerOrInvite(arg string) (string, error) {
	name := strings.TrimSpace(arg)
	if strings.HasPrefix(name, book.TokenPrefix) {
		return "", usagef("that is the token of an application; revoke it by its name, with: triplemesh token revoke NAME")
	}
	if !strings.HasPrefix(name, admit.TokenPrefix) {
		return name, nil
	}
	token, err := admit.ParseToken(name)
	if err != nil {
		return "", usageError{err}
	}
	return token.ID, nil
}
