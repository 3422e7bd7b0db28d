package sparqltest

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// naiveUpdate returns the store after an update. A graph exists while it has a
// triple, so COPY and MOVE of an absent graph do nothing, as if SILENT.
// respelled says that terms have matched whose language tags differ in case.
func naiveUpdate(quads []rdf.Quad, update *syntax.Update, text string) (_ []rdf.Quad, respelled bool, _ error) {
	for i, operation := range update.Operations {
		var deletes, puts []rdf.Quad
		switch op := operation.(type) {
		case *syntax.InsertData:
			puts = op.Quads
		case *syntax.DeleteData:
			deletes = op.Quads
		case *syntax.Modify:
			n := newNaive(quads, op.Using, false)
			if op.With != "" && op.Using == nil {
				n.active = n.named[op.With]
			}
			solutions := n.group(op.Where)
			respelled = respelled || *n.respelled
			if *n.respelled && i < len(update.Operations)-1 {
				n.fail(errEitherSpelling)
			}
			if err := n.verdict(text); err != nil {
				return nil, false, err
			}
			deletes, puts = instantiate(op.Delete, op.With, solutions, i), instantiate(op.Insert, op.With, solutions, i)
		case *syntax.Clear:
			deletes = slices.DeleteFunc(slices.Clone(quads), func(q rdf.Quad) bool { return !clears(op, q.G) })
		case *syntax.Transfer:
			deletes, puts = transfer(op, quads)
		default:
			return nil, false, fmt.Errorf("the naive evaluator does not know %T", op)
		}
		deletes = foldedQuads(deletes)
		quads = slices.DeleteFunc(slices.Clone(quads), func(q rdf.Quad) bool {
			q.O = rdfterm.Fold(q.O)
			return slices.Contains(deletes, q)
		})
		quads = unique(append(quads, puts...))
	}
	return quads, respelled, nil
}

func clears(op *syntax.Clear, graph rdf.Term) bool {
	switch op.Scope {
	case syntax.ScopeAll:
		return true
	case syntax.ScopeNamed:
		return graph != ""
	default:
		return graph == op.Graph
	}
}

func transfer(op *syntax.Transfer, quads []rdf.Quad) (deletes, puts []rdf.Quad) {
	for _, q := range quads {
		if q.G == op.To && op.Verb != "ADD" || q.G == op.From && op.Verb == "MOVE" {
			deletes = append(deletes, q)
		}
		if q.G == op.From {
			q.G = op.To
			puts = append(puts, q)
		}
	}
	if len(puts) == 0 && op.From != "" {
		return nil, nil
	}
	return deletes, puts
}

// instantiate fills a template from each solution, leaving out what is not a
// valid quad. Blank nodes are new for each solution and each operation.
func instantiate(template []syntax.Quad, with rdf.Term, solutions []solution, operation int) (quads []rdf.Quad) {
	for i, s := range solutions {
		term := func(n syntax.Node) rdf.Term {
			if n.Term.Kind() == rdf.KindBlank {
				return rdf.Blank(fmt.Sprintf("new%d_%d_%x", operation, i, n.Term.Value()))
			}
			return s.term(n)
		}
		for _, t := range template {
			q := rdf.Quad{S: term(t.S), P: term(t.P), O: t.O.Instance(term), G: cmp.Or(term(t.G), with)}
			if q.Validate() == nil && (t.G.Var == "" || s[t.G.Var] != "") {
				quads = append(quads, q)
			}
		}
	}
	return unique(quads)
}
