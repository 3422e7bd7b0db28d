package main

import (
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) dumpCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "dump",
		Short: "Print every quad, as a backup that put restores",
		Long: `Print every quad of every graph as N-Quads. Exit code 0 means that the dump has
every write acknowledged before it began; it may have parts of later ones.`,
		Example: `  triplemesh dump | zstd > backup.nq.zst
  triplemesh put --data ./new --keep-labels backup.nq.zst`,
		Args: noArgs,
	}
	var everything client.Selection
	addViaFlag(verb, &everything.Via)
	addStaleFlag(verb, &everything.Stale)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		return target.use(verb.Context(), func(c *client.Client) error { return a.printQuads(verb.Context(), c, everything, false) })
	}
	return verb
}
