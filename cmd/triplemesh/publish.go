package main

import (
	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) publishCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "publish FILE|-...",
		Short: "Store each graph of a file as one event, and notify its subscribers",
		Long: `Store each graph of a file as one compound event, and notify its subscribers.
All the events are one write: all of it, or nothing.

A file's loose triples are one event in a fresh graph, whose IRI is printed,
unless --graph names one. Unlike put, publish also notifies of quads that were
stored already.`,
		Example: `  triplemesh publish readings.trig
  echo '<urn:sensor:1> <urn:temperature> 21.5 .' | triplemesh publish -`,
		Args: cobra.MinimumNArgs(1),
	}
	options := client.PutOptions{Publish: true}
	graph := verb.Flags().String("graph", "", "put statements that name no graph into this `IRI` (default: a fresh one)")
	contexts := a.addDocumentFlags(verb, &options)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		if err := a.completePutOptions(&options, contexts, *graph); err != nil {
			return err
		}
		if *graph != "" && options.Graph == "" {
			return usagef("an event needs a named graph; use put for the unnamed one")
		}
		input, err := a.uploadOfFiles(verb.Context(), args, contexts)
		if err != nil {
			return err
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			result, err := a.upload(verb.Context(), c, input, options)
			if err != nil {
				return err
			}
			a.sayWritten(result, "published "+counted(result.Put, "quad"))
			for _, graph := range result.Graphs {
				if err := a.print("%s", graph); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return verb
}
