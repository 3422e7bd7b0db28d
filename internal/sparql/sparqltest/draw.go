package sparqltest

import "github.com/triplemesh/triplemesh/rdf"

// Draw returns the quads of one of RunRandom's seeds, and some queries of every form about them.
func Draw(seed uint64, count int) (quads []rdf.Quad, queries []string) {
	g := newGenerator(seed)
	for range count {
		queries = append(queries, prologue+g.query())
	}
	return g.quads, queries
}
