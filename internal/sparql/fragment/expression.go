package fragment

import (
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// arguments spells the variables of an expression for one solution at a time.
type arguments struct {
	vars varSet
	row  []rdf.Term
}

func (a *arguments) of(p *piece, r *relation, solution uint32) []rdf.Term {
	effort := expressionEffort
	for v := range a.vars.all() {
		a.row[v] = ""
		if column := r.columns[v]; column != nil {
			a.row[v] = p.spell(p.kinds[v], column[solution])
			effort += len(a.row[v])
		}
	}
	p.spend(effort)
	return a.row
}

// computation gives solutions the value of an expression.
type computation struct {
	arguments
	value func([]rdf.Term) rdf.Term
}

func (c *computation) column(p *piece, r *relation) []ID {
	distinct := p.tuplesOf(r, c.vars)
	values := p.numbers(len(distinct.firsts))
	for i, first := range distinct.firsts {
		values[i] = p.intern(c.value(c.of(p, r, first)))
	}
	return p.picked(values, distinct.numbers)
}

// condition tests solutions.
type condition interface {
	// passed returns a flag for each solution.
	passed(p *piece, r *relation) []uint32
}

// termTest is a condition that is worked out on terms.
type termTest struct {
	arguments
	test func([]rdf.Term) bool
}

func (t *termTest) passed(p *piece, r *relation) []uint32 {
	distinct := p.tuplesOf(r, t.vars)
	outcomes := p.numbers(len(distinct.firsts))
	for i, first := range distinct.firsts {
		outcomes[i] = bit(t.test(t.of(p, r, first)))
	}
	return p.picked(outcomes, distinct.numbers)
}

// identityTest compares a name with another term of the table. A name equals nothing but itself, so their IDs tell.
type identityTest struct {
	name, other int
	wantsSame   bool
}

// asIdentityTest returns nil unless the expression is one.
func asIdentityTest(e syntax.Expr, vs *variables) *identityTest {
	call, ok := e.(*syntax.Call)
	if !ok || call.Op != syntax.OpEqual && call.Op != syntax.OpNotEqual && call.Op != "SAMETERM" {
		return nil
	}
	for i := range 2 {
		name, _ := call.Args[i].(syntax.Var)
		other, _ := call.Args[1-i].(syntax.Var)
		t := &identityTest{vs.number(name), vs.number(other), call.Op != syntax.OpNotEqual}
		if t.name >= 0 && t.other >= 0 && vs.kinds[t.name] == holdsNames && vs.kinds[t.other] != holdsComputed {
			return t
		}
	}
	return nil
}

func (t *identityTest) passed(p *piece, r *relation) []uint32 {
	flags := p.repeated(0, len(r.weights))
	names, others := r.columns[t.name], r.columns[t.other]
	if names == nil || others == nil {
		return flags
	}
	last, long := p.unbound, false
	for i, other := range others {
		if names[i] == p.unbound || other == p.unbound {
			continue
		}
		if other != last && p.kinds[t.other] == holdsObjects {
			last, long = other, p.table.IsLong(other)
		}
		same := names[i] == other || long && p.table.Name(names[i]) == p.table.Object(other)
		flags[i] = bit(same == t.wantsSame)
	}
	return flags
}

// filter evaluates source.OpFilter.
type filter struct {
	input      operator
	conditions []condition
	// reads are the variables of the conditions, and needed those of the output.
	reads, needed varSet
	counted       bool
}

func (f *filter) evaluate(p *piece) *relation {
	r := f.input.evaluate(p)
	for i := 0; i < len(f.conditions) && len(r.rows) > 0; i++ {
		kept := f.needed
		if i+1 < len(f.conditions) {
			kept |= f.reads
		}
		r.retain(nonZero(f.conditions[i].passed(p, r)), kept)
	}
	if f.reads&^f.needed != 0 {
		r.collapse(p, f.counted)
	}
	return r
}

// bind evaluates source.OpBind.
type bind struct {
	input operator
	computation
	into int
}

func (b *bind) evaluate(p *piece) *relation {
	r := b.input.evaluate(p)
	r.columns[b.into] = b.column(p, r)
	return r
}
