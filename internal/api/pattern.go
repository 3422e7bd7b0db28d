package api

import (
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

// ParsePattern reads S, P, O and G as users write them. "", _ and ?name stand
// for any term, and default as G names the unnamed graph.
func ParsePattern(texts [4]string, prefixes map[string]string) (rdf.Pattern, error) {
	var terms [4]rdf.Term
	for i, position := range [...]string{"subject", "predicate", "object", "graph"} {
		switch text := strings.TrimSpace(texts[i]); {
		case text == "" || text == "_" || text[0] == '?':
		case position == "graph" && text == string(rdf.DefaultGraph):
			terms[i] = rdf.DefaultGraph
		default:
			term, err := rdfio.ParseTerm(text, prefixes)
			if err != nil {
				return rdf.Pattern{}, fmt.Errorf("the %s: %w", position, err)
			}
			terms[i] = term
		}
	}
	return rdf.Pattern{S: terms[0], P: terms[1], O: terms[2], G: terms[3]}, nil
}

// FormatPattern spells a pattern as four terms that ParsePattern reads.
func FormatPattern(p rdf.Pattern) string {
	texts := []string{"_", "_", "_", "_"}
	for i, term := range [...]rdf.Term{p.S, p.P, p.O, p.G} {
		if term != "" {
			texts[i] = term.String()
		}
	}
	return strings.Join(texts, " ")
}
