package main

import (
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) leaveCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "leave",
		Short: "Hand a node's data over, and take it out of the swarm",
		Long: `Have a node hand all its shards to the other members. It then exits, and they
forget it. If this command is interrupted or gives up, the node stays a member.
The last storage member cannot leave.`,
		Example: `  triplemesh leave --data ./second`,
		Args:    noArgs,
	}
	timeout := verb.Flags().Duration("timeout", 0, "give up after this long, and say what is left")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		switch {
		case *timeout < 0:
			return usagef("--timeout cannot be negative")
		case target.joins():
			return usagef("say which node is to leave, with --data DIR or --api URL")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			if err := c.Leave(verb.Context(), *timeout); err != nil {
				return err
			}
			a.say("the node has handed everything over, and left the swarm")
			return nil
		})
	}
	return verb
}
