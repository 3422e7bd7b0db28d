package fragment

import (
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

var testedKinds = map[syntax.Op]rdf.Kind{"ISIRI": rdf.KindIRI, "ISBLANK": rdf.KindBlank, "ISLITERAL": rdf.KindLiteral}

// kindTest asks whether a term of the table is an IRI, a blank node or a literal. In a sorted dictionary its ID mostly tells.
type kindTest struct {
	variable int
	kind     rdf.Kind
	negated  bool
}

// asKindTest returns nil unless the expression is one.
func asKindTest(e syntax.Expr, vs *variables) *kindTest {
	call, ok := e.(*syntax.Call)
	negated := ok && call.Op == syntax.OpNot
	if negated {
		call, ok = call.Args[0].(*syntax.Call)
	}
	if !ok || testedKinds[call.Op] == rdf.KindNone {
		return nil
	}
	name, _ := call.Args[0].(syntax.Var)
	if v := vs.number(name); v >= 0 && vs.kinds[v] != holdsComputed {
		return &kindTest{v, testedKinds[call.Op], negated}
	}
	return nil
}

func (t *kindTest) passed(p *piece, r *relation) []uint32 {
	flags, ids, holds := p.repeated(0, len(r.weights)), r.columns[t.variable], p.kinds[t.variable]
	p.table.Kinds(ids, holds == holdsObjects, flags)
	for i, id := range ids {
		kind := rdf.Kind(flags[i])
		if kind == rdf.KindNone {
			kind = p.spell(holds, id).Kind()
		}
		flags[i] = bit(id != p.unbound && (kind == t.kind) != t.negated)
	}
	return flags
}
