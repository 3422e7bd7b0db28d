package main

import (
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) netcheckCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "netcheck",
		Short: "Explain how a node is reached, and what to fix",
		Long: `Have other members dial the node back and say where its packets come from,
and explain the result. Nothing outside the swarm is asked.`,
		Example: `  triplemesh netcheck
  triplemesh netcheck --json`,
		Args: noArgs,
	}
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			check, err := c.Netcheck(verb.Context())
			if err != nil {
				return err
			}
			if *asJSON {
				return a.printJSON(check)
			}
			out := newTable(a.stdout, "peer", check.PeerID)
			for _, addr := range check.Addrs {
				out.add("address", addr)
			}
			for _, finding := range check.Findings {
				out.add("found", finding)
			}
			for _, advice := range check.Advice {
				out.add("to fix", advice)
			}
			if len(check.Advice) == 0 {
				out.add("to fix", "Nothing.")
			}
			return out.flush()
		})
	}
	return verb
}
