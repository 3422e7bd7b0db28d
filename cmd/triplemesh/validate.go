package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/rdf"
)

var errNonconforming = errors.New("the data does not conform to the shapes")

// reportFormats gives the node's name for each --format that it knows by another.
var reportFormats = map[string]string{"json": "jsonld", "xml": "rdfxml"}

func (a *app) validateCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "validate --shapes FILE|GRAPH [--graph IRI]",
		Short: "Check stored data against SHACL shapes",
		Long: `Check stored data against SHACL shapes: the core constraints, and those in SPARQL.
The data is the unnamed graph, unless --graph or --union is given.

It prints the standard report in Turtle, or a table on a terminal. The exit code
is 0 if the data conforms, 1 if it does not, and 2 if a shape is ill-formed.`,
		Example: `  triplemesh validate --shapes shapes.ttl
  triplemesh validate --shapes https://example.org/shapes --graph https://example.org/people
  triplemesh validate --shapes shapes.ttl --union --format ttl > report.ttl`,
		Args: noArgs,
	}
	var request client.Validation
	flags := verb.Flags()
	shapes := flags.StringArray("shapes", nil, "take shapes from this `FILE|GRAPH`: a file, a folder, - for stdin, or a stored graph; may be repeated")
	graphs := flags.StringArray("graph", nil, "validate the graph with this `IRI`; if repeated, the graphs are merged")
	flags.BoolVar(&request.Union, "union", false, "validate all graphs as one")
	addInferredFlag(verb, &request.Inferred)
	addCatchUpFlag(verb, &request.CatchUp)
	addStaleFlag(verb, &request.Stale)
	addAsOfFlag(verb, &request.AsOf)
	addChoice(verb, &request.Format, "format", "how to print the report (default: table on a terminal, or else ttl)", api.FormatTable, "ttl", "nt", "json", "xml")
	flags.IntVar(&request.Limit, "limit", shacl.DefaultLimit, "stop after `N` results")
	flags.DurationVar(&request.Timeout, "timeout", 0, "give up after this long")
	contexts := a.addContextFlag(verb)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		if err := a.completeValidation(&request, *graphs); err != nil {
			return err
		}
		if err := a.addShapes(verb.Context(), &request, *shapes, contexts); err != nil {
			return err
		}
		return target.use(verb.Context(), func(c *client.Client) error { return a.validate(verb.Context(), c, request) })
	}
	return verb
}

func (a *app) completeValidation(request *client.Validation, graphs []string) error {
	switch {
	case request.Union && len(graphs) > 0:
		return usagef("give --graph or --union, not both")
	case request.Limit < 1:
		return usagef("--limit must be 1 or more")
	case request.Timeout < 0:
		return usagef("--timeout cannot be negative")
	}
	var err error
	request.Graphs, err = a.parseGraphs(graphs)
	if err != nil {
		return err
	}
	if request.Format == "" && isTerminal(os.Stdout) {
		request.Format = api.FormatTable
	}
	request.Format, request.Prefixes = cmp.Or(reportFormats[request.Format], request.Format), a.settings.prefixes
	return nil
}

// addShapes takes each argument for a graph if it is spelled like one, and no file has its name.
func (a *app) addShapes(ctx context.Context, request *client.Validation, args []string, contexts *contextFiles) error {
	if len(args) == 0 {
		return usagef("give the shapes with --shapes FILE or --shapes GRAPH")
	}
	var files []string
	for _, arg := range args {
		_, missing := os.Lstat(arg)
		graph, malformed := a.parseGraph(arg)
		if missing != nil && malformed == nil && (strings.Contains(arg, ":") || arg == string(rdf.DefaultGraph)) {
			request.ShapesGraphs = append(request.ShapesGraphs, cmp.Or(graph, arg))
		} else {
			files = append(files, arg)
		}
	}
	if len(files) == 0 {
		return nil
	}
	input, err := a.uploadOfFiles(ctx, files, contexts)
	if err == nil {
		request.Documents = input.documents
	}
	return err
}

func (a *app) validate(ctx context.Context, c *client.Client, request client.Validation) error {
	wait := request.Timeout
	if wait > 0 {
		wait += timeoutSlack
	}
	ctx, cancel := withTimeout(ctx, wait)
	defer cancel()
	report, conforms, err := c.Validate(ctx, request)
	if err != nil {
		return err
	}
	// The exit code tells the verdict even if the reader of a pipe has left.
	err = a.printAnswer(report)
	if !conforms && (err == nil || errors.Is(err, errPipeClosed)) {
		return errNonconforming
	}
	return err
}
