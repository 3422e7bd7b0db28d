package main

import (
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) dumpCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "dump",
		Short: "Print every quad, as a backup that put restores",
		Long: `Print every quad of every graph as N-Quads, as they all were at one commit.
Exit code 0 means that the dump is whole, and its commit is then named on
stderr. Without --as-of, it has every write acknowledged before it began.`,
		Example: `  triplemesh dump | zstd > backup.nq.zst
  triplemesh put --data ./new --keep-labels backup.nq.zst`,
		Args: noArgs,
	}
	var everything client.Selection
	addViaFlag(verb, &everything.Via)
	addStaleFlag(verb, &everything.Stale)
	addAsOfFlag(verb, &everything.AsOf)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			answer, err := c.Get(verb.Context(), everything, false)
			if err != nil {
				return err
			}
			err = a.printAnswer(answer)
			if err == nil && answer.Commit() != "" {
				a.say("dumped commit %s", answer.Commit())
			}
			return err
		})
	}
	return verb
}
