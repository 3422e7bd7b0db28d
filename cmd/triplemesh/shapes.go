package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/rdf"
)

func (a *app) shapesCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "shapes enforce|list|drop",
		Short: "Refuse the writes that would break SHACL shapes",
		Long: `Have every commit to some graphs checked against SHACL shapes, at any node.
A write that would break them is refused with exit code 2, and the report.`,
		Example: `  triplemesh put --graph https://example.org/shapes shapes.ttl
  triplemesh shapes enforce https://example.org/shapes --graph https://example.org/people`,
		Args: noArgs,
		RunE: func(*cobra.Command, []string) error { return usagef("say shapes enforce, shapes list or shapes drop") },
	}
	verb.AddCommand(a.enforceShapesCommand(), a.listShapesCommand(), a.dropShapesCommand())
	return verb
}

func (a *app) enforceShapesCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "enforce SHAPES-GRAPH --graph GRAPH",
		Short: "Check every commit to some graphs against the shapes in a stored graph",
		Long: `Check every commit to some graphs against the shapes in a stored graph.

The stored data must conform, unless --unverified is given. The swarm enforces a
copy of the shapes, so run this again after changing them.`,
		Example: "  triplemesh shapes enforce https://example.org/shapes --graph 'https://example.org/people/*'",
		Args:    cobra.ExactArgs(1),
	}
	graphs := verb.Flags().StringArray("graph", nil, "check this `GRAPH`: an IRI, an IRI prefix ending in *, default or *; may be repeated")
	unverified := verb.Flags().Bool("unverified", false, "leave the stored data unchecked, and refuse only the writes that add a violation")
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, args []string) error {
		if len(*graphs) == 0 {
			return usagef("say on which graph to enforce the shapes, with --graph IRI or --graph default")
		}
		shapes, patterns, err := a.parseEnforcement(args, *graphs)
		if err != nil {
			return err
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			change, err := c.EnforceShapes(verb.Context(), shapes, patterns, *unverified, a.settings.prefixes)
			if statusOf(err) == http.StatusUnprocessableEntity {
				return fmt.Errorf("%w\nMend the data first, or add --unverified to refuse only new violations", err)
			} else if err != nil {
				return err
			}
			for _, warning := range change.Warnings {
				a.say("warning: %s", warning)
			}
			a.say("enforcing %s on %s", shapes, strings.Join(patterns, ", "))
			return nil
		})
	}
	return verb
}

// parseEnforcement spells out the graph of shapes, if args has one, and the graphs that are checked.
func (a *app) parseEnforcement(args, graphs []string) (shapes string, patterns []string, err error) {
	for _, arg := range args {
		shapes, err = a.parseGraph(arg)
		if _, missing := os.Lstat(arg); err != nil && missing == nil {
			return "", nil, usagef("%s is a file; store it with `put --graph IRI`, and give that IRI", arg)
		} else if err != nil {
			return "", nil, err
		}
		shapes = cmp.Or(shapes, string(rdf.DefaultGraph))
	}
	for _, text := range graphs {
		start, isPrefix := strings.CutSuffix(text, "*")
		if start != "" || !isPrefix {
			start, err = a.parseGraph(start)
		}
		switch {
		case err != nil:
			return "", nil, err
		case isPrefix:
			patterns = append(patterns, start+"*")
		default:
			patterns = append(patterns, cmp.Or(start, string(rdf.DefaultGraph)))
		}
	}
	return shapes, patterns, nil
}

func (a *app) listShapesCommand() *cobra.Command {
	verb := &cobra.Command{Use: "list", Short: "List the enforced shapes", Example: "  triplemesh shapes list --json", Args: noArgs}
	return listing[api.Enforcement]{
		fetch: (*client.Client).EnforcedShapes, none: "no shapes are enforced", heading: []string{"SHAPES", "GRAPH", "DATA"},
		row: func(e api.Enforcement) []string {
			row := []string{e.Shapes, e.Graph, "unverified"}
			if e.Verified {
				row[2] = "conforms"
			}
			if e.Changed {
				row = append(row, "(the shapes have changed since; enforce them again)")
			}
			return row
		},
	}.addTo(a, verb)
}

func (a *app) dropShapesCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:     "drop [SHAPES-GRAPH] [--graph GRAPH]",
		Short:   "Stop enforcing shapes: by default all of them, on every graph",
		Example: "  triplemesh shapes drop https://example.org/shapes",
		Args:    cobra.MaximumNArgs(1),
	}
	graphs := verb.Flags().StringArray("graph", nil, "only on this `GRAPH`, as 'shapes list' names it; may be repeated")
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, args []string) error {
		shapes, patterns, err := a.parseEnforcement(args, *graphs)
		if err != nil {
			return err
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			change, err := c.DropShapes(verb.Context(), shapes, patterns)
			if err == nil {
				a.say("dropped %d", change.Dropped)
			}
			return err
		})
	}
	return verb
}

// printViolation prints the report of a refusal by shapes, if err is one.
func (a *app) printViolation(err error) {
	if failure, ok := errors.AsType[*api.Error](err); ok {
		fmt.Fprint(a.stdout, failure.Report)
	}
}
