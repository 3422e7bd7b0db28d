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
	return listing[api.Subscription]{
		fetch:   (*client.Client).Subscriptions,
		none:    "no subscriptions",
		heading: []string{"NAME", "KEPT", "UNREAD", "MATCH", "PATTERN OR QUERY"},
		row: func(s api.Subscription) []string {
			kept := "while connected"
			if s.Durable {
				kept = "until unsubscribed"
			}
			interest := cmp.Or(s.Pattern, strings.Join(strings.Fields(s.Query), " "))
			return []string{s.Name, kept, strconv.FormatUint(s.Unacknowledged, 10), s.Match, interest}
		},
		after: a.printWebhooks,
	}.addTo(a, verb)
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
