package sparql

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/search"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxWarnings keeps a request's warnings within the headers that a proxy passes on.
const maxWarnings = 8

// Warnings collects what is legal in a request, but unlikely to be meant. It keeps
// each of the first few once. Any goroutine may use it, and a nil one keeps nothing.
type Warnings struct {
	// Each, unless nil, hears of each warning that is kept.
	Each func(warning string)

	mu   sync.Mutex
	list []string
}

func (w *Warnings) add(warning string) {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.list) < maxWarnings && !slices.Contains(w.list, warning) {
		w.list = append(w.list, warning)
		if w.Each != nil {
			w.Each(warning)
		}
	}
}

// Warn keeps a warning that was found elsewhere, unless it is empty.
func (w *Warnings) Warn(warning string) {
	if warning != "" {
		w.add(warning)
	}
}

// Ignored warns of what a document's syntax says to leave out. It fits rdfio.Options.OnIgnore.
func (w *Warnings) Ignored(omission *rdfio.SyntaxError) { w.add(omission.Error()) }

// List returns the warnings so far, in the order in which they came.
func (w *Warnings) List() []string {
	if w == nil {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.list)
}

// Review gives options.Warnings those that a query's text deserves, for a query that something
// other than an Engine runs. Whatever runs it reports its errors.
func Review(ctx context.Context, text string, options Options) {
	if query, err := syntax.ParseQuery(text, syntax.Options{Base: options.Base, Prefixes: options.Prefixes}); err == nil {
		if options.Inferred && query.Dataset != nil {
			options.Warnings.Warn("a subscription with FROM sees no inferred triples; " + withoutFrom)
		}
		_ = review(ctx, query.Select, expr.Env{Base: query.Base, Warn: options.Warnings.add}, fulltext.Lucene)
	}
}

// reviewer goes through a query before it is planned. It passes over a SERVICE, whose functions and predicates are another store's.
type reviewer struct {
	env     expr.Env
	dialect fulltext.Dialect
	err     error
}

// review warns of what will match nothing, and fails for a call that cannot be made.
func review(ctx context.Context, s *syntax.Select, env expr.Env, dialect fulltext.Dialect) error {
	r := reviewer{env: env, dialect: dialect}
	r.env.Interrupt = ctx.Err
	r.pattern(s)
	return r.err
}

func (r *reviewer) pattern(pattern syntax.Pattern) {
	switch p := pattern.(type) {
	case *syntax.Select:
		r.pattern(p.Where)
		for _, item := range slices.Concat(p.GroupBy, p.Projection) {
			r.expression(item.Expr)
		}
		for _, condition := range p.Having {
			r.expression(condition)
		}
		for _, key := range p.OrderBy {
			r.expression(key.Expr)
		}
	case *syntax.Group:
		for _, element := range p.Elements {
			r.pattern(element)
		}
	case *syntax.Union:
		for _, branch := range p.Branches {
			r.pattern(branch)
		}
	case *syntax.Optional:
		r.pattern(p.Group)
	case *syntax.Minus:
		r.pattern(p.Group)
	case *syntax.Graph:
		r.pattern(p.Group)
	case *syntax.Filter:
		r.expression(p.Expr)
	case *syntax.Bind:
		r.expression(p.Expr)
	case *syntax.Search:
		r.search(p)
	case *syntax.Basic:
		for _, t := range p.Triples {
			r.predicate(t.P.Term)
			r.path(t.Path)
		}
	}
}

// search checks the arguments, unless they are known only once the query runs.
func (r *reviewer) search(s *syntax.Search) {
	var arguments []rdf.Term
	for _, n := range s.Arguments {
		arguments = append(arguments, n.Term)
	}
	if slices.Contains(arguments, "") {
		return
	}
	if _, err := search.Of(s.Predicate, arguments, r.dialect); err != nil && r.err == nil {
		r.err = s.Fail(err)
	}
}

func (r *reviewer) expression(x syntax.Expr) {
	if r.err == nil {
		r.err = r.env.Review(x)
	}
	syntax.Walk(x, func(x syntax.Expr) bool {
		if exists, ok := x.(*syntax.Exists); ok {
			r.pattern(exists.Group)
		}
		return true
	})
}

func (r *reviewer) path(path *syntax.Path) {
	if path != nil {
		r.predicate(path.IRI)
		for _, part := range path.Parts {
			r.path(part)
		}
	}
}

// foreignPredicates are the beginnings of predicates that other stores compute, and that here match only stored triples.
var foreignPredicates = []struct{ start, feature string }{
	{"<http://jena.apache.org/spatial#", "Jena's further spatial searches"},
	{"<http://jena.apache.org/ARQ/property#", "Jena's property functions"},
	{"<http://jena.hpl.hp.com/ARQ/property#", "Jena's property functions"},
	{"<http://jena.apache.org/ARQ/list#", "Jena's list functions"},
	{"<http://jena.hpl.hp.com/ARQ/list#", "Jena's list functions"},
	{"<bif:", "Virtuoso's built-in functions"},
	{"<http://www.openlinksw.com/schemas/bif#", "Virtuoso's built-in functions"},
	{"<http://www.ontotext.com/owlim/lucene#", "GraphDB's text search"},
	{"<http://www.ontotext.com/fts", "GraphDB's text search"},
	{"<http://www.ontotext.com/connectors/", "GraphDB's connectors"},
	{"<http://www.ontotext.com/owlim/geo#", "GraphDB's spatial search"},
	{"<http://www.bigdata.com/rdf/search#", "Blazegraph's text search"},
	{"<http://www.bigdata.com/rdf/fts#", "Blazegraph's text search"},
	{"<http://www.bigdata.com/rdf/geospatial#", "Blazegraph's spatial search"},
	{"<http://www.bigdata.com/queryHints#", "Blazegraph's query hints"},
	{"<http://www.openrdf.org/contrib/lucenesail#", "RDF4J's text search"},
	{"<tag:stardog:api:", "Stardog's search"},
	{"<http://franz.com/ns/allegrograph/2.2/textindex/", "AllegroGraph's text search"},
	{"<http://qlever.cs.uni-freiburg.de/builtin-functions/", "QLever's built-in predicates"},
}

func (r *reviewer) predicate(predicate rdf.Term) {
	if syntax.IsComputed(predicate) {
		r.env.Warn(fmt.Sprintf("%s searches only as the predicate of a triple pattern; in a path it matches only triples that are stored with it", predicate))
		return
	}
	for _, foreign := range foreignPredicates {
		if strings.HasPrefix(string(predicate), foreign.start) {
			r.env.Warn(fmt.Sprintf("%.120s belongs to %s, which Triplemesh does not serve; it matches only triples that are stored with it", predicate, foreign.feature))
		}
	}
}
