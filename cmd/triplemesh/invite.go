package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/member"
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
  triplemesh invite --role reader --expires 30d`,
		Args: noArgs,
	}
	var role string
	verb.Flags().StringVar(&role, "role", defaultAccess, "what those who join may do, as `admin|member|reader`")
	life := longDuration(api.DefaultInviteLife)
	verb.Flags().Var(&life, "expires", "admit peers for this long, such as 90m, 24h or 30d")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		// The environment or config.toml may have a role that is meant for the node.
		if a.settings.origins["role"] != fromCommandLine && member.Role(role).Valid() {
			role = defaultAccess
		}
		if !admit.Access(role).Valid() {
			return usagef("--role: choose one of admin, member, reader")
		}
		if life <= 0 {
			return usagef("--expires must be more than 0")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			invite, err := c.Invite(verb.Context(), role, time.Duration(life))
			if err != nil {
				return err
			}
			a.say("invite %s admits as %s until %s", invite.ID, invite.Role, invite.Expires.Format(time.RFC3339))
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

func (d *longDuration) String() string { return time.Duration(*d).String() }
func (d *longDuration) Type() string   { return "duration" }

func (d *longDuration) Set(text string) error {
	if count, isDays := strings.CutSuffix(text, "d"); isDays {
		if days, err := strconv.ParseUint(count, 10, 16); err == nil {
			text = fmt.Sprint(24*days, "h")
		}
	}
	duration, err := time.ParseDuration(text)
	if err != nil {
		return errors.New("write it like 90m, 24h or 30d")
	}
	*d = longDuration(duration)
	return nil
}
