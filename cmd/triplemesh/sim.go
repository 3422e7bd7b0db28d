package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sim/experiment"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxSimQuads bounds the quads that a simulation keeps in memory.
const maxSimQuads = 20_000_000

func (a *app) simCommand() *cobra.Command {
	var names []string
	var list strings.Builder
	for _, e := range experiment.All {
		names = append(names, e.Name)
		fmt.Fprintf(&list, "\n  %-9s %s (%d peers)", e.Name, e.Summary, e.Peers)
	}
	verb := &cobra.Command{
		Use:   "sim EXPERIMENT [FILE|-]",
		Short: "Measure the indexes and the balancer on a simulated swarm",
		Long: `Load an RDF file into a simulated swarm, in memory. Print a table of the
outcome, and draw it as an SVG plot. No node is needed. The experiments are:
` + list.String(),
		Example: `  triplemesh sim balance data.nt.gz
  triplemesh sim atlas --peers 100 --plot trie.svg data.ttl
  triplemesh sim speeddate`,
		ValidArgsFunction: func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(args) == 0 {
				return names, cobra.ShellCompDirectiveNoFileComp
			}
			return nil, cobra.ShellCompDirectiveDefault
		},
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 && slices.Contains(names, args[0]) && !experiment.All[slices.Index(names, args[0])].ReadsData() {
				if len(args) > 1 {
					return fmt.Errorf("sim %s takes no file", args[0])
				}
			} else if len(args) != 2 || !slices.Contains(names, args[0]) {
				return fmt.Errorf("sim needs an experiment (%s) and then an RDF file", strings.Join(names, ", "))
			}
			return nil
		},
	}
	options := experiment.Options{Progress: func(run string) { a.say("simulating: %s", run) }}
	var plot string
	flags := verb.Flags()
	flags.SortFlags = false
	flags.IntVar(&options.Peers, "peers", 0, "simulate `N` peers (default: as listed above)")
	flags.IntVar(&options.Replicas, "replicas", 1, "keep `N` copies of each shard")
	flags.IntVar(&options.Bucket, "bucket", 1000, "split a leaf of the trie above `ENTRIES`")
	flags.DurationVar(&options.Pause, "pause", experiment.DefaultPause, "the time between two of the 15 bursts of data")
	flags.Uint64Var(&options.Seed, "seed", 1, "draw random choices from seed `N`")
	flags.StringVar(&plot, "plot", "", "write the plot to `FILE` (default EXPERIMENT.svg)")
	contexts := a.addContextFlag(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		if err := options.Validate(); err != nil {
			return usagef("--%w", err)
		}
		if plot == "" {
			plot = args[0] + ".svg"
		}
		return a.simulate(verb.Context(), experiment.All[slices.Index(names, args[0])], args[len(args)-1], plot, contexts, options)
	}
	return verb
}

func (a *app) simulate(ctx context.Context, e experiment.Experiment, path, plot string, contexts *contextFiles, options experiment.Options) (err error) {
	var quads []rdf.Quad
	if e.ReadsData() {
		quads, err = readAllQuads(ctx, path, contexts)
		if err != nil {
			return err
		}
	}
	result, err := e.Run(ctx, quads, options)
	if errors.Is(err, experiment.ErrNoData) {
		return usagef("%s: %w", path, err)
	} else if err != nil {
		return err
	}
	a.say("%s", result.Title)
	t := newTable(a.stdout, result.Table[0]...)
	for _, row := range result.Table[1:] {
		t.add(row...)
	}
	if err := t.flush(); err != nil {
		return err
	}
	if err := os.WriteFile(plot, result.SVG(), 0o644); err != nil {
		return fmt.Errorf("writing the plot: %w", err)
	}
	a.say("the plot is in %s", plot)
	return nil
}

func readAllQuads(ctx context.Context, path string, contexts *contextFiles) (quads []rdf.Quad, err error) {
	found, err := contexts.forLocalReading(ctx, path)
	if err != nil {
		return nil, err
	}
	name, file, err := openInput(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	err = rdfio.Parse(ctx, file, rdfio.Options{Name: name, Base: fileIRI(path), Contexts: found}, func(batch []rdf.Quad) error {
		quads = append(quads, batch...)
		if len(quads) > maxSimQuads {
			return usagef("%s: a simulation takes at most %d quads", name, maxSimQuads)
		}
		return nil
	})
	if _, malformed := errors.AsType[*rdfio.SyntaxError](err); malformed {
		return nil, usageError{err}
	}
	return quads, err
}
