package main

import (
	"errors"
	"slices"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

func (a *app) inviteCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "invite",
		Short: "Make a token with which others join a private swarm",
		Long: `Print a token with which any number of peers can join, until it expires or is
revoked. Those who have joined stay. The token is a secret, and names members to
dial. Only an admin's node, such as the founder, can make one.

A reader can read and subscribe. A member can also write and store. An admin can
also invite and revoke.

With --read or --write, those who join have only these rights, and store nothing.
Add --role member to let them store too: their operators can then read every graph.

` + graphsHelp,
		Example: `  triplemesh invite
  triplemesh invite --role reader --expires 30d
  triplemesh invite --read '*' --write 'https://museum.example/*'`,
		Args: noArgs,
	}
	var role string
	verb.Flags().StringVar(&role, "role", "", "what those who join may do, as `admin|member|reader` (default member)")
	granted := addRightsFlags(verb)
	life := longDuration(api.DefaultInviteLife)
	verb.Flags().Var(&life, "expires", "admit peers for this long, such as 90m, 24h or 30d")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		// The environment or config.toml may have a role that is meant for the node.
		if a.settings.origins["role"] != fromCommandLine && member.Role(role).Valid() {
			role = ""
		}
		if role != "" && !admit.Access(role).Valid() {
			return usagef("--role: choose one of admin, member, reader")
		}
		if life <= 0 {
			return usagef("--expires must be more than 0")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			invite, err := c.Invite(verb.Context(), role, a.expandRights(*granted), time.Duration(life))
			if err != nil {
				return err
			}
			a.say("invite %s admits as %s until %s", invite.ID, invite.Role, invite.Expires.Format(time.RFC3339))
			if invite.Rights != nil {
				a.say("they may %s", describeRights(*invite.Rights))
			}
			if invite.Rights != nil && invite.Role == string(admit.Member) {
				a.say("whoever runs a storage member can read every graph from its disk, whatever its rights")
			}
			if token, err := admit.ParseToken(invite.Token); err == nil && !slices.ContainsFunc(token.Addrs, leadsFromTheInternet) {
				a.say("the token has no public address, so it works only within this network; " +
					"for hosts beyond it, start a member with --announce and an address that leads to it, then invite again")
			}
			return a.print("%s", invite.Token)
		})
	}
	return verb
}

func leadsFromTheInternet(text string) bool {
	addr, err := ma.NewMultiaddr(text)
	return err == nil && manet.IsPublicAddr(addr)
}

// longDuration is a flag that also takes whole days.
type longDuration time.Duration

func (d *longDuration) String() string { return history.FormatAge(time.Duration(*d)) }
func (d *longDuration) Type() string   { return "duration" }

func (d *longDuration) Set(text string) error {
	duration, err := api.ParseLife(text)
	if err != nil {
		return errors.New("write it like 90m, 24h or 30d")
	}
	*d = longDuration(duration)
	return nil
}
