package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

const graphsHelp = `GRAPH is an IRI, an IRI prefix ending in *, default for the unnamed graph, or *
for all. Writing implies reading. A graph that may not be read looks empty.`

func addRightsFlags(verb *cobra.Command) *api.Rights {
	granted := new(api.Rights)
	verb.Flags().StringArrayVar(&granted.Read, "read", nil, "allow reading this `GRAPH`; may be repeated")
	verb.Flags().StringArrayVar(&granted.Write, "write", nil, "allow writing and reading this `GRAPH`; may be repeated")
	return granted
}

func (a *app) expandRights(granted api.Rights) api.Rights {
	return api.Rights{Read: a.expandGraphs(granted.Read), Write: a.expandGraphs(granted.Write)}
}

// expandGraphs spells out the prefixed names among some patterns of graphs, as the verbs that take one graph do.
func (a *app) expandGraphs(patterns []string) (expanded []string) {
	for _, pattern := range patterns {
		if name, local, found := strings.Cut(pattern, ":"); found && !strings.HasPrefix(local, "//") && a.settings.prefixes[name] != "" {
			pattern = a.settings.prefixes[name] + local
		}
		expanded = append(expanded, pattern)
	}
	return expanded
}

func listGraphs(patterns []string) string {
	if len(patterns) == 0 {
		return "none"
	}
	return strings.Join(patterns, " ")
}

func describeRights(r api.Rights) string {
	return "read " + listGraphs(r.Read) + " and write " + listGraphs(r.Write)
}

func (a *app) rightsCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "rights [PEER|INVITE]",
		Short: "Show which graphs you may read and write, or change a peer's",
		Long: `Show which graphs the node, or the token given, may read and write.

At an admin's node, give a peer other rights, or all who came by an invite. They
need not join again. The new rights replace the old, and also bound the tokens
that the peer has made.

` + graphsHelp,
		Example: `  triplemesh rights
  triplemesh rights 12D3KooW... --read '*' --write 'https://museum.example/*'
  triplemesh rights 12D3KooW... --reset
  triplemesh rights --changes`,
		Args: cobra.MaximumNArgs(1),
	}
	granted := addRightsFlags(verb)
	resets := verb.Flags().Bool("reset", false, "give the peer the rights of its invite again")
	lists := verb.Flags().Bool("changes", false, "list the rights that admins have changed")
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, args []string) error {
		ctx := verb.Context()
		switch {
		case len(args) == 0 && (*resets || !granted.IsEmpty()):
			return usagef("say whose rights to change, by a peer ID or an invite")
		case len(args) == 0 && *lists:
			return target.use(ctx, func(c *client.Client) error { return a.listRightChanges(ctx, c, *asJSON) })
		case len(args) == 0:
			return target.use(ctx, func(c *client.Client) error { return a.showRights(ctx, c, *asJSON) })
		case *lists || *resets != granted.IsEmpty():
			return usagef("give the new rights with --read and --write, or give --reset")
		}
		name, err := peerOrInvite(args[0])
		if err != nil {
			return err
		}
		changed := new(a.expandRights(*granted))
		if *resets {
			changed = nil
		}
		return target.use(ctx, func(c *client.Client) error {
			if err := c.ChangeRights(ctx, name, changed); err != nil {
				return err
			}
			a.say("the rights of %s are changed", name)
			return nil
		})
	}
	return verb
}

func (a *app) showRights(ctx context.Context, c *client.Client, asJSON bool) error {
	caller, err := c.Rights(ctx)
	if err != nil {
		return err
	}
	if asJSON {
		return a.printJSON(caller)
	}
	out := newTable(a.stdout, "read", listGraphs(caller.Read))
	out.add("write", listGraphs(caller.Write))
	if caller.Token != "" {
		out.add("token", caller.Token)
	}
	return out.flush()
}

func (a *app) listRightChanges(ctx context.Context, c *client.Client, asJSON bool) error {
	changes, err := c.RightChanges(ctx)
	if err != nil {
		return err
	}
	if asJSON {
		return a.printJSON(changes)
	}
	out := newTable(a.stdout, "PEER OR INVITE", "READ", "WRITE")
	for _, change := range changes {
		out.add(change.Target, listGraphs(change.Read), listGraphs(change.Write))
	}
	return out.flush()
}

func (a *app) recoveryKeyCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "recovery-key",
		Short: "Make a key by which a private swarm outlives its admins",
		Long: `Print an admin's invite that does not expire. Keep it as you would a password,
and not on an admin's machine.

If every admin is lost, start a node with the key as its --invite, and with
--bootstrap and the address of any member. That node is an admin. Revoking the
admin that made a key, or one that came by it, closes the key, so then make another.`,
		Example: `  triplemesh recovery-key > recovery.key
  triplemesh node --data DIR --invite "$(cat recovery.key)" --bootstrap MULTIADDR`,
		Args: noArgs,
	}
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, _ []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			key, err := c.RecoveryKey(verb.Context())
			if err != nil {
				return err
			}
			a.say("whoever has this key can become an admin, so keep it safe and away from this machine; to close it, run: triplemesh revoke %s", key.ID)
			return a.print("%s", key.Token)
		})
	}
	return verb
}
