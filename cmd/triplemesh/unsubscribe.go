package main

import (
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) unsubscribeCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:     "unsubscribe NAME",
		Short:   "Remove a subscription and its unread notifications",
		Example: "  triplemesh unsubscribe prices",
		Args:    cobra.ExactArgs(1),
	}
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		if args[0] == "" {
			return usagef("the name is empty; 'triplemesh subscriptions' lists the names")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			if err := c.Unsubscribe(verb.Context(), args[0]); err != nil {
				return err
			}
			a.say("unsubscribed %s", args[0])
			return nil
		})
	}
	return verb
}
