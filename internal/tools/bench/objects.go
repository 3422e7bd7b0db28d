package main

import (
	"context"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// distinctObjects is a query that neither Virtuoso nor pyoxigraph can judge. Both store numbers
// and dates by value, so they count 1.5 and 1.50 once, where the standard has two terms.
const distinctObjects = "SELECT (COUNT(DISTINCT ?o) AS ?count) WHERE { ?s ?p ?o }"

// countingObjects answers distinctObjects from the text of a dataset, and leaves other queries to the oracle.
func countingObjects(d dataset, oracle answerer) answerer {
	return func(ctx context.Context, q query) (answer, error) {
		if q.text != distinctObjects {
			return oracle(ctx, q)
		}
		text := piped(d.write)
		defer func() { _ = text.Close() }()
		objects := map[string]bool{}
		err := eachTriple(text, func(terms [3]string) {
			// A string is the same term with its type and without.
			objects[strings.TrimSuffix(terms[2], "^^<http://www.w3.org/2001/XMLSchema#string>")] = true
		})
		count := rdf.TypedLiteral(strconv.Itoa(len(objects)), rdf.IRI("http://www.w3.org/2001/XMLSchema#integer"))
		return answer{vars: []string{"count"}, rows: [][]rdf.Term{{count}}}, err
	}
}
