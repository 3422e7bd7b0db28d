package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) updateCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "update TEXT | --file FILE",
		Short: "Run a SPARQL update",
		Long: `Run a SPARQL 1.2 update as one transaction: all of its operations, or none.
If another write changes what it has read, the node runs it again.`,
		Example: `  triplemesh update 'INSERT DATA { <https://example.org/ada> a foaf:Person }'
  triplemesh update --file cleanup.ru`,
		Args: operationArgs,
	}
	flags := addOperationFlags(verb)
	addMessageFlag(verb, &flags.Message)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		return a.runOperation(verb, target, flags, args, func(ctx context.Context, c *client.Client, update client.Operation) error {
			meter := a.startMeter()
			result, err := c.Update(ctx, update, meter.showReport)
			meter.stop()
			a.warn(result.Warnings...)
			if err == nil {
				a.sayWritten(result)
			}
			return err
		})
	}
	return verb
}
