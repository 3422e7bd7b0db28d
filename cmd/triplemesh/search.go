package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
)

func (a *app) searchCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "search TEXT [--lang TAG] [--property IRI] [--limit N]",
		Short: "Print the quads whose strings have some words",
		Long: `Print the quads whose strings have some words as N-Quads, best first. Case and
accents are ignored. It looks in every graph, unless --graph is given.

Words side by side are alternatives. TEXT may also have "a phrase", the wildcards
* and ?, AND, OR, NOT and brackets. A backslash makes any character plain.

It reads every string, unless "triplemesh settings text-index on" has been run.`,
		Example: `  triplemesh search cordoba
  triplemesh search 'gold AND (coin* OR "struck at") NOT modern' --lang en --limit 10
  triplemesh search 春香 --property rdfs:label --json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usagef("give the words to look for")
			}
			return nil
		},
	}
	var request client.Search
	flags := verb.Flags()
	flags.StringVar(&request.Language, "lang", "", "look only at strings with this language `TAG` or a subtag of it, or with none")
	properties := flags.StringArray("property", nil, "look only under the predicate with this `IRI`; may be repeated")
	graphs := flags.StringArray("graph", nil, "look only in the graph with this `IRI`, or in default; may be repeated")
	limit := flags.Uint32("limit", 0, "print only the best `N` quads")
	flags.BoolVar(&request.JSON, "json", false, "print one JSON array, with the scores")
	flags.BoolVar(&request.Explain, "explain", false, "also show, on stderr, the index used and what the search cost")
	addStaleFlag(verb, &request.Stale)
	addAsOfFlag(verb, &request.AsOf)
	addInferredFlag(verb, &request.Inferred)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) (err error) {
		request.Text = strings.Join(args, " ")
		if _, err := fulltext.Parse(request.Text, fulltext.Lucene); err != nil {
			return usagef("%v", err)
		}
		if flags.Changed("limit") {
			request.Limit = new(int64(*limit))
		}
		request.Graphs, err = a.parseGraphs(*graphs)
		if err != nil {
			return err
		}
		for _, text := range *properties {
			property, err := a.parseIRI("property", text)
			if err != nil {
				return err
			}
			request.Properties = append(request.Properties, property)
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			answer, err := c.Search(verb.Context(), request)
			if err != nil {
				return err
			}
			return a.printAnswer(answer)
		})
	}
	return verb
}
