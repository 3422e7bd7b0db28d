package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) subscriptionsCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:     "subscriptions",
		Short:   "List the swarm's subscriptions",
		Example: "  triplemesh subscriptions --json",
		Args:    noArgs,
	}
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			list, err := c.Subscriptions(verb.Context())
			switch {
			case err != nil:
				return err
			case *asJSON:
				return a.printJSON(list)
			case len(list) == 0:
				a.say("no subscriptions")
				return nil
			}
			table := newTable(a.stdout, "NAME", "KEPT", "UNREAD", "MATCH", "PATTERN OR QUERY")
			for _, subscription := range list {
				kept := "while connected"
				if subscription.Durable {
					kept = "until unsubscribed"
				}
				interest := cmp.Or(subscription.Pattern, strings.Join(strings.Fields(subscription.Query), " "))
				table.add(subscription.Name, kept, strconv.FormatUint(subscription.Unacknowledged, 10), subscription.Match, interest)
			}
			if err := table.flush(); err != nil {
				return err
			}
			return a.printWebhooks(list)
		})
	}
	return verb
}

// printWebhooks adds a table of the subscriptions that have one, if any does.
func (a *app) printWebhooks(list []api.Subscription) error {
	list = slices.DeleteFunc(list, func(s api.Subscription) bool { return s.Webhook == "" })
	if len(list) == 0 {
		return nil
	}
	fmt.Fprintln(a.stdout)
	table := newTable(a.stdout, "NAME", "WEBHOOK", "LAG", "LAST ERROR")
	for _, s := range list {
		table.add(s.Name, s.Webhook, strconv.FormatUint(s.Unacknowledged, 10), cmp.Or(strings.Join(strings.Fields(s.LastError), " "), "none"))
	}
	return table.flush()
}
