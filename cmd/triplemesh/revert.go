package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) revertCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "revert COMMIT",
		Short: "Undo a commit by a new one",
		Long: `Make a new commit that removes what a commit added, and adds what it removed.
If later commits have put or deleted any of those quads, nothing is written,
and they are named.`,
		Example: `  triplemesh log --limit 5
  triplemesh revert 01066580ac3f12d7 --message 'Wrong file'`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("revert takes one commit, as `triplemesh log` lists them")
			}
			return nil
		},
	}
	var message string
	addMessageFlag(verb, &message)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			meter := a.startMeter()
			result, err := c.Revert(verb.Context(), args[0], message, meter.showReport)
			meter.stop()
			if err == nil {
				a.sayWritten(result, "reverted")
			}
			return err
		})
	}
	return verb
}
