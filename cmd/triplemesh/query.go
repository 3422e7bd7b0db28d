package main

import (
	"context"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

const (
	tsvType = "text/tab-separated-values"
	// hintTime bounds the look at whether --union would fill an empty answer.
	hintTime = 500 * time.Millisecond
)

// acceptByFormat names, for each --format, a type for solutions and one for triples.
var acceptByFormat = map[string]string{
	"table": "text/plain, application/n-triples",
	"json":  "application/sparql-results+json, application/ld+json",
	"xml":   "application/sparql-results+xml, application/rdf+xml",
	"csv":   "text/csv, application/n-triples",
	"tsv":   tsvType + ", application/n-triples",
	"nt":    tsvType + ", application/n-triples",
	"ttl":   tsvType + ", text/turtle",
}

func (a *app) queryCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "query TEXT | --file FILE",
		Short: "Run a SPARQL query",
		Long: `Run a SPARQL 1.2 query on the whole swarm. The default graph is the unnamed one,
unless --union is given. Common prefixes need no declaring.

CONSTRUCT and DESCRIBE print N-Triples; or Turtle, JSON-LD or RDF/XML with the
format ttl, json or xml.`,
		Example: `  triplemesh query 'SELECT ?name { ?person foaf:name ?name } LIMIT 10'
  triplemesh query --file report.rq --format csv > report.csv
  triplemesh query --union --explain 'ASK { ?s a foaf:Person }'`,
		Args: operationArgs,
	}
	format := "table"
	flags := addOperationFlags(verb)
	addChoice(verb, &format, "format", "how to print the answer", "table", "json", "xml", "csv", "tsv", "nt", "ttl")
	addViaFlag(verb, &flags.Via)
	verb.Flags().BoolVar(&flags.Spreadsheet, "spreadsheet", false, "in CSV, keep text such as =1+1 from being run as a formula")
	addInferredFlag(verb, &flags.Inferred)
	addCatchUpFlag(verb, &flags.CatchUp)
	addStaleFlag(verb, &flags.Stale)
	addAsOfFlag(verb, &flags.AsOf)
	explain := verb.Flags().Bool("explain", false, "also show, on stderr, the plan and what each step cost")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		return a.runOperation(verb, target, flags, args, func(ctx context.Context, c *client.Client, query client.Operation) error {
			return a.query(ctx, c, query, format, *explain)
		})
	}
	return verb
}

func (a *app) query(ctx context.Context, c *client.Client, query client.Operation, format string, explain bool) error {
	answer, err := c.Query(ctx, query, acceptByFormat[format], explain)
	if err != nil {
		return err
	}
	if err := a.printAnswer(answer); err != nil {
		return err
	}
	if answer.Empty && !query.Union && unionMightFill(ctx, c, query) {
		a.say("hint: the default graph is the unnamed graph; add --union to look in the named graphs too")
	}
	return nil
}

// unionMightFill tries the query on the union of all graphs, briefly.
func unionMightFill(ctx context.Context, c *client.Client, query client.Operation) bool {
	query.Union, query.Timeout = true, hintTime
	answer, err := c.Query(ctx, query, acceptByFormat["tsv"], false)
	if err != nil {
		return statusOf(err) == http.StatusGatewayTimeout
	}
	defer answer.Close()
	return !answer.Empty
}
