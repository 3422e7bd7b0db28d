package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/admit"
	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/client"
	"github.com/triplemesh/triplemesh/internal/member"
)

const defaultAccess = string(admit.Member)

func (a *app) inviteCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "invite",
		Short: "Make a token with which others join a private swarm",
		Long: `Print a token with which any number of peers can join, until it expires or is
revoked. Those who have joined stay. The token is a secret, and names members to
dial. Only an admin's node, such as the founder, can make one.

A reader can get and query. A member can also write, subscribe and store.
An admin can also invite and revoke.`,
		Example: `  triplemesh invite
  triplemesh invite --role reader --expires 720h`,
		Args: cobra.NoArgs,
	}
	var role string
	verb.Flags().StringVar(&role, "role", defaultAccess, "what those who join may do, as `admin|member|reader`")
	life := verb.Flags().Duration("expires", api.DefaultInviteLife, "admit peers for this long")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		// The environment or config.toml may have a role that is meant for the node.
		if a.settings.origins["role"] != fromCommandLine && member.Role(role).Valid() {
			role = defaultAccess
		}
		if !admit.Access(role).Valid() {
			return usagef("--role: choose one of admin, member, reader")
		}
		if *life <= 0 {
			return usagef("--expires must be more than 0")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			invite, err := c.Invite(verb.Context(), role, *life)
			if err != nil {
				return err
			}
			a.say("invite %s admits as %s until %s", invite.ID, invite.Role, invite.Expires.Format(time.RFC3339))
			_, err = fmt.Fprintln(a.stdout, invite.Token)
			return err
		})
	}
	return verb
}
