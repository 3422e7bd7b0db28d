package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) getCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "get [S P O [G]]",
		Short: "Print the quads that match a pattern",
		Long:  "Print the quads that match a pattern as N-Quads, each once. With no G, look in\nevery graph.\n\n" + termsHelp,
		Example: `  triplemesh get _ a foaf:Person --limit 10
  triplemesh get _ foaf:age _ --min 18 --max 65 --count
  triplemesh get _ rdfs:label _ --prefix Ber`,
		Args: patternArgs(true),
	}
	count := verb.Flags().Bool("count", false, "print only the number of matches")
	limit := verb.Flags().Uint32("limit", 0, "stop after `N` quads")
	explain := verb.Flags().Bool("explain", false, "also show, on stderr, the index used and what the scan cost")
	var stale bool
	addStaleFlag(verb, &stale)
	var asOf string
	addAsOfFlag(verb, &asOf)
	narrowing := addSelectionFlags(verb)
	addInferredFlag(verb, &narrowing.Inferred)
	addCatchUpFlag(verb, &narrowing.CatchUp)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		selection, err := a.parseSelection(narrowing, args)
		if err != nil {
			return err
		}
		selection.Stale, selection.AsOf = stale, asOf
		if verb.Flags().Changed("limit") {
			selection.Limit = new(int64(*limit))
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			if *count {
				return a.printCount(verb.Context(), c, selection, *explain)
			}
			return a.printQuads(verb.Context(), c, selection, *explain)
		})
	}
	return verb
}

func (a *app) printCount(ctx context.Context, c *client.Client, selection client.Selection, explain bool) error {
	reply, err := c.Count(ctx, selection, explain)
	if err != nil {
		return err
	}
	defer a.sayPlan(reply.Explain)
	defer a.warn(append(reply.Warnings, reply.Stale)...)
	return a.print("%d", reply.Count)
}

func (a *app) printQuads(ctx context.Context, c *client.Client, selection client.Selection, explain bool) error {
	answer, err := c.Get(ctx, selection, explain)
	if err != nil {
		return err
	}
	return a.printAnswer(answer)
}
