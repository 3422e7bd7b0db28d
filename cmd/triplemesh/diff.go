package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) diffCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "diff FROM [TO]",
		Short: "Print what has changed, as an RDF Patch that put applies",
		Long: `Print the RDF Patch that leads from one state of the graph to another, by
default the present one. Each is a commit, a time in RFC 3339, or an age such
as 2h. The commit that the patch leads to is named on stderr.`,
		Example: `  triplemesh diff 2h
  triplemesh diff 01066580ac3f12d7 | zstd > monday.rdfp.zst`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 || len(args) > 2 || slices.Contains(args, "") {
				return errors.New("diff takes FROM and perhaps TO, each a commit, a time in RFC 3339, or an age such as 2h")
			}
			return nil
		},
	}
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		var ends [2]string
		copy(ends[:], args)
		return target.use(verb.Context(), func(c *client.Client) error {
			answer, err := c.Diff(verb.Context(), ends[0], ends[1])
			if err == nil {
				err = a.printAnswer(answer)
			}
			if err == nil {
				a.say("the patch leads to commit %s", answer.Commit())
			}
			return err
		})
	}
	return verb
}
