package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file uses the filters that hold only for geometries which are close to each other. If one of the two is a constant,
// the pattern that binds the other gets a clue. If both are variables, the later pattern is joined by place.

// nearness says that a filter holds only if the geometries in two slots are within some reach of each other.
type nearness struct {
	slots [2]Slot
	reach geometry.Reach
}

// proximity is what a filter needs of two geometries.
type proximity struct {
	expr.Proximity
	// stages is how many of the group's first stages bind the geometries that the filter means.
	stages int
	// orNoValue says that the filter also holds where the distance has no value.
	orNoValue bool
}

func (t translator) givePlaces(g *group) {
	for _, f := range g.filters {
		p, found := t.proximityOf(g, f.expr)
		if !found {
			continue
		}
		first, isFirstVar := p.Geometries[0].(syntax.Var)
		second, isSecondVar := p.Geometries[1].(syntax.Var)
		switch {
		case isFirstVar && isSecondVar && !p.orNoValue:
			f.near = &nearness{[2]Slot{t.layout.Find(first), t.layout.Find(second)}, p.Reach}
		case isFirstVar:
			t.giveCells(g, p, first, p.Geometries[1])
		case isSecondVar:
			t.giveCells(g, p, second, p.Geometries[0])
		}
	}
}

func (t translator) giveCells(g *group, p proximity, v syntax.Var, other syntax.Expr) {
	if !t.Source.HasIndex(cue.Cells) {
		return
	}
	centre := t.constantGeometry(other)
	if centre == nil || p.orNoValue && !centre.IsWithinOneTurn() {
		return
	}
	clause := geometry.Sought(centre.Around(p.Reach))
	if p.orNoValue {
		clause = append(clause, cue.Pattern{Text: geometry.Unplaced})
	}
	eachBinding(&group{stages: g.stages[:p.stages]}, func(pattern *triple) {
		if s := &pattern.scan; s.O.Slot == t.layout.Find(v) && (!p.orNoValue || geometry.HasGeometries(s.P.Term)) {
			s.addClue(cue.Cells, []cue.Clause{clause}, false)
		}
	})
}

// constantGeometry returns nil unless an expression has the same geometry, with a point, for every row.
func (p *planner) constantGeometry(e syntax.Expr) *geometry.Geometry {
	constant := true
	syntax.Walk(e, func(e syntax.Expr) bool {
		switch e := e.(type) {
		case syntax.Const, *syntax.Function:
		case *syntax.Call:
			constant = constant && slices.Contains([]syntax.Op{"STR", "STRDT", "CONCAT"}, e.Op)
		default:
			constant = false
		}
		return constant
	})
	if !constant {
		return nil
	}
	evaluate, err := (&expr.Env{Interrupt: p.ctx.Err}).Compile(e, expr.Scope{})
	if err != nil {
		// The evaluator will report it.
		return nil
	}
	return geometry.Of(evaluate(nil))
}

func (t translator) proximityOf(g *group, e syntax.Expr) (p proximity, found bool) {
	p.stages = len(g.stages)
	call, isCall := e.(*syntax.Call)
	if !isCall {
		p.Proximity, found = expr.Meeting(e, func(side syntax.Expr) bool { return t.constantGeometry(side) != nil })
		return p, found
	}
	var distance, bound syntax.Expr
	switch {
	case call.Op == "COALESCE" && len(call.Args) == 2:
		p, found = t.proximityOf(g, call.Args[0])
		_, compares := call.Args[0].(*syntax.Call)
		p.orNoValue = true
		return p, found && compares
	case call.Op == syntax.OpLess, call.Op == syntax.OpLessEqual:
		distance, bound = call.Args[0], call.Args[1]
	case call.Op == syntax.OpGreater, call.Op == syntax.OpGreaterEqual:
		distance, bound = call.Args[1], call.Args[0]
	default:
		return p, false
	}
	if v, isVar := distance.(syntax.Var); isVar {
		distance, p.stages = g.boundTo(t.layout.Find(v))
	}
	if _, isDistance := expr.WithinDistance(distance, 0); !isDistance {
		return p, false
	}
	class, most := xsd.Position(constantValue(bound))
	// The margin is for a bound that is compared as an xsd:float.
	p.Proximity, _ = expr.WithinDistance(distance, most*(1+1e-6))
	return p, class == xsd.ClassNumber
}

// boundTo returns the expression of the BIND that alone gives a slot its value, or nil, and how many stages come before that.
func (g *group) boundTo(slot Slot) (e syntax.Expr, stages int) {
	for i, s := range g.stages {
		if s.bind != nil && s.target == slot {
			e, stages = s.bind.expr, i+1
		}
		if s.optional != nil && s.optional.maybe.has(slot) || slices.ContainsFunc(s.operands, func(op operand) bool { return op.variables().maybe.has(slot) }) {
			return nil, 0
		}
	}
	return e, stages
}

// nearEquates lets the join order take each of two geometries as known once the other is. They are not steps of the plan.
func (b *groupBuilder) nearEquates(scanned set) (found []Equate) {
	for _, f := range b.pending {
		for i := 0; f.near != nil && i < len(f.near.slots) && len(found) < window; i++ {
			if from, to := f.near.slots[i], f.near.slots[1-i]; scanned.has(to) {
				found = append(found, Equate{From: from, To: to, reach: &f.near.reach})
			}
		}
	}
	return found
}

// joinByPlace joins with a pattern whose object must be near a geometry that the rows have, and reports whether it has.
func (b *groupBuilder) joinByPlace(t *triple, equalities []Equate) bool {
	s := &t.scan
	at := slices.IndexFunc(equalities, func(e Equate) bool { return e.reach != nil && e.To == s.O.Slot && b.certain.has(e.From) })
	if at < 0 || isKnown(s.S, b.certain) || b.certain.has(s.O.Slot) || s.Inside != nil {
		return false
	}
	s.Near = &Near{Slot: equalities[at].From, Reach: *equalities[at].reach}
	b.emit(s)
	rows := b.rows
	b.matched(t)
	b.rows, s.Bulk = rows, false
	return true
}

// Nearest recognises a selection of the few rows with the least distance, and otherwise returns nil. The function returns it
// with only the rows up to a distance in metres, and those that sort before any. If that still has all its rows, they are the same.
func Nearest(s *syntax.Select) func(metres float64) *syntax.Select {
	if s.Limit <= 0 || s.Grouped || s.Values != nil || len(s.OrderBy) == 0 || s.OrderBy[0].Descending {
		return nil
	}
	key := s.OrderBy[0].Expr
	if at := slices.IndexFunc(s.Projection, func(item syntax.Projection) bool { return item.Expr != nil && key == syntax.Expr(item.Var) }); at >= 0 {
		key = s.Projection[at].Expr
	}
	distance := key
	for _, element := range s.Where.Elements {
		if bind, ok := element.(*syntax.Bind); ok && key == syntax.Expr(bind.Var) {
			distance = bind.Expr
		}
	}
	unit, isDistance := expr.WithinDistance(distance, 1)
	readsColumn := false
	syntax.Walk(key, func(e syntax.Expr) bool {
		readsColumn = readsColumn || slices.ContainsFunc(s.Projection, func(item syntax.Projection) bool { return item.Expr != nil && e == syntax.Expr(item.Var) })
		return true
	})
	if !isDistance || readsColumn {
		return nil
	}
	return func(metres float64) *syntax.Select {
		bound := syntax.Const{Term: xsd.NewDouble(metres / (unit.Metres + unit.Degrees*geometry.HalfWayRound/180)).Term()}
		near := call("COALESCE", call(syntax.OpLessEqual, key, bound), syntax.Const{Term: trueTerm})
		narrowed := *s
		narrowed.Where = &syntax.Group{Elements: append(slices.Clip(s.Where.Elements), &syntax.Filter{Expr: near})}
		return &narrowed
	}
}

const trueTerm rdf.Term = `"true"^^<http://www.w3.org/2001/XMLSchema#boolean>`

// seeksNearest reports whether the plan reads geometries through the spatial index, and gives the same rows each time that it runs.
func (p *planner) seeksNearest() bool {
	return !p.hasVolatile && !p.hasService && slices.ContainsFunc(p.triples, func(t *triple) bool {
		return t.scan.Clue != nil && slices.ContainsFunc(t.scan.Clue.Clauses, func(c cue.Clause) bool { return slices.Contains(c, cue.Pattern{Text: geometry.Unplaced}) })
	})
}
