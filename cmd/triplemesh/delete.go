package main

import (
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) deleteCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "delete S P O [G]",
		Short: "Delete the quads that match a pattern",
		Long:  "Delete the quads that get would print, as one write, and say how many went.\n\n" + termsHelp,
		Example: `  triplemesh delete https://example.org/ada _ _
  triplemesh delete _ _ _ https://example.org/drafts
  triplemesh delete --all`,
		Args: patternArgs(true),
	}
	all := verb.Flags().Bool("all", false, "allow deleting everything")
	var message string
	addMessageFlag(verb, &message)
	narrowing := addSelectionFlags(verb)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		selection, err := a.parseSelection(narrowing, args)
		if err != nil {
			return err
		}
		if selection == (client.Selection{Via: selection.Via}) && !*all {
			return usagef("that would delete every quad in the swarm; give a narrower pattern, or add --all if you mean it")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			meter := a.startMeter()
			result, err := c.Delete(verb.Context(), selection, *all, message, meter.showReport)
			meter.stop()
			if err != nil {
				return err
			}
			defer a.sayWritten(result)
			return a.print("deleted %s", counted(result.Deleted, "quad"))
		})
	}
	return verb
}
