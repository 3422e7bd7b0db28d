package main

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

// listedTextLength is how many characters of a query the table shows.
const listedTextLength = 120

func (a *app) queriesCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "queries",
		Short: "List the queries under way at a node",
		Long: `List the queries, updates, validations and reads under way at a node, the oldest
first. An admin sees them all, and any other caller its own.`,
		Example: "  triplemesh queries --json",
		Args:    noArgs,
	}
	return listing[api.Query]{
		fetch: (*client.Client).Queries, none: "no queries are under way", heading: []string{"ID", "SECONDS", "STATE", "CALLER", "TEXT"},
		row: func(query api.Query) []string {
			state := "running"
			if query.Waiting {
				state = "waiting"
			}
			return []string{query.ID, fmt.Sprintf("%.1f", query.Seconds), state, query.Caller, oneLine(query.Text)}
		},
	}.addTo(a, verb)
}

// declarations are those before a query, which tell least about it.
var declarations = regexp.MustCompile(prologue)

func oneLine(query string) string {
	text := []rune(defuse(declarations.ReplaceAllString(strings.Join(strings.Fields(query), " "), "")))
	if len(text) > listedTextLength {
		return string(text[:listedTextLength]) + "..."
	}
	return string(text)
}

func (a *app) cancelCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:     "cancel ID",
		Short:   "Stop a query that 'queries' lists",
		Example: "  triplemesh cancel k3vq7xw2ma",
		Args:    cobra.ExactArgs(1),
	}
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, args []string) error {
		if args[0] == "" {
			return usagef("the ID is empty; 'triplemesh queries' lists the IDs")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			if err := c.CancelQuery(verb.Context(), args[0]); err != nil {
				return err
			}
			a.say("cancelled %s", args[0])
			return nil
		})
	}
	return verb
}
