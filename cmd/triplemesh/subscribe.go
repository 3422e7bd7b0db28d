package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/rdf"
)

func (a *app) subscribeCommand() *cobra.Command {
	s := &subscriber{app: a}
	verb := &cobra.Command{
		Use:   "subscribe S P O [G]\n  triplemesh subscribe --query TEXT | --file FILE",
		Short: "Print matches as they come and go",
		Long: `Print the matches of a pattern or a query as they happen anywhere in the swarm.

A pattern prints the quads that are added and removed, as RDF Patch rows. With no
G, it watches every graph.

A query is a SPARQL SELECT, ASK or CONSTRUCT. With --match event, it is answered
within each event: one graph's quads in one write. With --match chain, it is
answered over all stored quads, and the rows that each commit adds and removes are
reported. The default graph is the unnamed one, so to hear published events use
GRAPH or --union.

A named subscription outlives this command, which reconnects by itself, and the
same command resumes it at any node. With --exec, a program gets the
notifications, and they are acknowledged only once it has succeeded. With
--webhook the swarm posts them itself, and this command ends at once.

` + termsHelp,
		Example: `  triplemesh subscribe _ a foaf:Person
  triplemesh subscribe _ schema:price _ --name prices --json
  triplemesh subscribe --query 'SELECT * { GRAPH ?g { ?s schema:price ?p FILTER(?p < 10) } }'
  triplemesh subscribe --file friends.rq --match chain --initial
  triplemesh subscribe _ schema:price _ --name prices --json --exec ./import.sh
  triplemesh subscribe _ schema:price _ --name prices --webhook http://127.0.0.1:9000/prices`,
		Args: func(verb *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return patternArgs(false)(verb, args)
		},
	}
	var query operationFlags
	var by, notify string
	flags := verb.Flags()
	flags.StringVar(&query.Text, "query", "", "subscribe to this SPARQL `TEXT`")
	flags.StringVar(&query.file, "file", "", "read the query from this `FILE`, or with - from stdin")
	flags.StringVar(&query.Base, "base", "", "resolve the query's relative IRIs against this `IRI`")
	flags.BoolVar(&query.Union, "union", false, "treat all graphs as the default one")
	addInferredFlag(verb, &s.interest.Inferred)
	addChoice(verb, &by, "match", "where a solution's quads come from (default event)", "event", "chain")
	addChoice(verb, &notify, "notify", "what a notification carries (default bindings, or a pattern's quad)", "signal", "bindings", "event")
	flags.BoolVar(&s.interest.Initial, "initial", false, "with --match chain, first give the solutions that already hold")
	flags.StringVar(&s.name, "name", "", "keep the subscription under this `NAME` until it is unsubscribed")
	explain := flags.Bool("explain", false, "first say on stderr what work a write causes")
	flags.BoolVar(&s.json, "json", false, "print one JSON object a line")
	flags.Uint64Var(&s.limit, "limit", 0, "exit after `N` notifications")
	flags.StringVar(&s.program, "exec", "", "run this shell `COMMAND` for each batch, with the batch as its input")
	flags.StringVar(&s.webhook, "webhook", "", "have the swarm post the notifications to this `URL`")
	flags.StringVar(&s.secretFile, "secret-file", "", "sign the posts with the secret in this `FILE` (default: one is made up)")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		s.interest.Match, s.interest.Notify = source.Match(by), source.Notify(notify)
		if err := s.readInterest(&query, args); err != nil {
			return err
		}
		if err := s.checkFeeding(verb.Flags().Changed); err != nil {
			return err
		}
		if *explain {
			s.explain()
		}
		if s.webhook != "" {
			return query.locate(s.forward(verb.Context(), target))
		}
		s.limited = verb.Flags().Changed("limit")
		return query.locate(s.run(verb.Context(), target))
	}
	return verb
}

func (s *subscriber) readInterest(query *operationFlags, args []string) (err error) {
	switch queried := query.Text != "" || query.file != ""; {
	case len(args) == 0 && !queried:
		return usagef("give a pattern S P O [G], or --query TEXT, or --file FILE")
	case len(args) > 0 && queried:
		return usagef("give a pattern or a query, not both")
	case s.interest.Initial && s.interest.Match != source.MatchChain:
		return usagef("--initial needs --match chain")
	case len(args) > 0:
		s.interest.Pattern, err = s.parsePattern(args)
		if query.Union && s.interest.Pattern.G == rdf.DefaultGraph {
			s.interest.Pattern.G = ""
		}
		return err
	case query.Text != "":
		args = []string{query.Text}
	}
	operation, err := s.readOperation(query, args)
	if err == nil && operation.Text == "" {
		return usagef("the query is empty")
	}
	i := &s.interest
	i.Query, i.Base, i.Union, i.Prefixes = operation.Text, operation.Base, operation.Union, operation.Prefixes
	return err
}

// explain leaves a malformed query for the node to report.
func (s *subscriber) explain() {
	if query, err := match.Compile(s.interest); err == nil {
		fmt.Fprint(s.stderr, query.Explain(s.interest.Match))
	}
}
