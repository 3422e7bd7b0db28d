package match

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	inmemory "github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxParts is the most that are worked out by themselves. With more, the query runs in full.
	maxParts = 1 << 12
	// maxAnswerBytes bounds the rows of one run, of which each term costs termBytes beyond its text.
	maxAnswerBytes = 256 << 20
	termBytes      = 16
	// runPatience bounds one run. Writes wait for it.
	runPatience = 30 * time.Second
)

// LiveEvaluator answers a live query. It belongs to one goroutine.
//
// Its rows are the terms of Vars, or those of a triple that CONSTRUCT gives. Two more follow: the value of the key or else the group, and which of several equal rows it is.
type LiveEvaluator struct {
	*Query
	engine sparql.Engine
}

// NewLiveEvaluator returns one that charges its joins to an accountant, which may be nil.
func (q *Query) NewLiveEvaluator(accountant *memory.Accountant) *LiveEvaluator {
	return &LiveEvaluator{q, sparql.Engine{Memory: accountant}}
}

const extraTerms = 2

func (e *LiveEvaluator) rowWidth() int {
	if e.live.form == syntax.FormConstruct {
		return 3 + extraTerms
	}
	return len(e.Vars) + extraTerms
}

// Bindings returns a term for each of Vars, empty if unbound.
func (e *LiveEvaluator) Bindings(row Row) ([]rdf.Term, error) { return row[:len(e.Vars)], nil }

// Quads returns the triple of a row that CONSTRUCT gives, and otherwise nothing.
func (e *LiveEvaluator) Quads(row Row) []rdf.Quad {
	if e.live.form != syntax.FormConstruct {
		return nil
	}
	return []rdf.Quad{{S: row[0], P: row[1], O: row[2]}}
}

// Identity returns what tells a row from the others.
func (e *LiveEvaluator) Identity(row Row) Key { return digest(row.Encode()) }

// SeedKeys returns the key of the row's part.
func (e *LiveEvaluator) SeedKeys(row Row) []Key { return []Key{partKey(row[len(row)-extraTerms])} }

func partKey(value rdf.Term) Key { return digest([]byte(value)) }

// DecodeRow reads what Row.Encode wrote.
func (e *LiveEvaluator) DecodeRow(data []byte) (Row, error) {
	row := make(Row, e.rowWidth())
	for i := range row {
		var whole bool
		row[i], data, whole = cutTerm(data)
		if !whole {
			return nil, errMalformedRow
		}
	}
	return row, nil
}

// All returns the whole answer.
func (e *LiveEvaluator) All(ctx context.Context, from source.Source) ([]Row, error) {
	return e.answer(ctx, from, nil)
}

// Within returns the answer over the quads of an event.
func (e *LiveEvaluator) Within(ctx context.Context, event []rdf.Quad) ([]Row, error) {
	store := inmemory.New(inmemory.Options{})
	w := store.Write()
	defer w.Abort()
	if err := errors.Join(w.Put(ctx, event), w.Commit(ctx, nil)); err != nil {
		return nil, err
	}
	return e.All(ctx, store.Read())
}

// Around returns the parts that some changes concern, as seeds, and their rows in the state after the commit.
// If it cannot tell the parts, it reports that with all and returns nothing.
func (e *LiveEvaluator) Around(ctx context.Context, after source.Source, changed Commit) (parts []Seed, rows []Row, all bool, err error) {
	values, all, err := e.valuesConcerned(ctx, after, changed)
	if len(values) == 0 {
		return nil, nil, all, err
	}
	for _, value := range values {
		parts = append(parts, Seed{Key: partKey(value), Breaks: true})
	}
	rows, err = e.answer(ctx, after, values)
	return parts, rows, false, err
}

// valuesConcerned returns those of the key whose parts some changes concern, or none with all.
func (e *LiveEvaluator) valuesConcerned(ctx context.Context, after source.Source, changed Commit) (values []rdf.Term, all bool, err error) {
	for i, p := range e.all {
		r := e.live.routes[i]
		var bound []rdf.Term
		for _, q := range slices.Concat(changed.Added, changed.Removed) {
			if !p.admits(q) {
				continue
			}
			if r == nil {
				return nil, true, nil
			}
			bound = append(bound, r.at.Of(q))
		}
		if len(bound) > 0 && len(r.steps) > 0 {
			bound, err = e.follow(ctx, after, r, bound)
		}
		if err != nil {
			return nil, false, err
		}
		values = append(values, bound...)
	}
	values = slices.Compact(slices.Sorted(slices.Values(values)))
	// A value with a language tag stands for its other spellings too.
	if len(values) > maxParts || slices.ContainsFunc(values, rdfterm.HasTag) {
		return nil, true, nil
	}
	return values, false, nil
}

func tableOf(v syntax.Var, terms []rdf.Term) *syntax.Values {
	return &syntax.Values{Vars: []syntax.Var{v}, Rows: slices.Collect(slices.Chunk(terms, 1))}
}

// follow returns the values of the key that a route joins, in any graphs, with those of its variable. It stops after more than maxParts.
func (e *LiveEvaluator) follow(ctx context.Context, from source.Source, r *route, bound []rdf.Term) (values []rdf.Term, err error) {
	table := tableOf(r.from, slices.Compact(slices.Sorted(slices.Values(bound))))
	s := &syntax.Select{
		Distinct: true, Projection: []syntax.Projection{{Var: e.live.key}}, Limit: maxParts + 1,
		Where: &syntax.Group{Elements: []syntax.Pattern{table, &syntax.Basic{Triples: slices.Clone(r.steps)}}},
	}
	err = e.run(ctx, from, s, plan.Dataset{}, func(row []rdf.Term) error {
		values = append(values, rdf.Term(strings.Clone(string(row[0]))))
		return nil
	})
	return values, err
}

// answer returns the rows of the parts with some values of the key, or with nil of all.
func (e *LiveEvaluator) answer(ctx context.Context, from source.Source, values []rdf.Term) (rows []Row, err error) {
	q, err := syntax.ParseQuery(e.live.text, e.live.options)
	if err != nil {
		return nil, err
	}
	s, key := q.Select, e.live.key
	if values != nil {
		s.Where.Elements = slices.Insert(s.Where.Elements, 0, syntax.Pattern(tableOf(key, values)))
	}
	if q.Form == syntax.FormAsk && s.Limit != 0 {
		s.Limit, s.OrderBy = 1, nil
	}
	// Rows are kept by the values of these, so the answer must have them.
	keptBy := []syntax.Var{key}
	if e.Counts() {
		keptBy = e.live.counting.groups
	}
	for _, v := range keptBy {
		if v != "" && columnOf(s, v) < 0 {
			s.Star, s.Projection = false, append(s.Projection, syntax.Projection{Var: v})
		}
	}
	seen, size := map[Key]int{}, 0
	keep := func(terms []rdf.Term, part rdf.Term) error {
		row := append(append(make(Row, 0, len(terms)+extraTerms), terms...), part, "")
		identity := e.Identity(row)
		seen[identity]++
		if seen[identity] > 1 && q.Form == syntax.FormConstruct {
			return nil
		}
		row[len(row)-1] = rdf.Term(strconv.Itoa(seen[identity]))
		for i, term := range row {
			row[i], size = rdf.Term(strings.Clone(string(term))), size+len(term)+termBytes
		}
		if len(rows) == MaxRows || size > maxAnswerBytes {
			return fmt.Errorf("%w: the answer has more than %d rows, or %d MiB", ErrLimit, MaxRows, maxAnswerBytes>>20)
		}
		rows = append(rows, row)
		return nil
	}
	err = e.run(ctx, from, s, e.live.dataset, func(solution []rdf.Term) error {
		termOf := func(n syntax.Node) rdf.Term {
			if column := columnOf(s, n.Var); n.Var != "" && column >= 0 {
				return solution[column]
			}
			return n.Term
		}
		part := termOf(syntax.Node{Var: key})
		if e.Counts() {
			part = e.live.counting.groupOf(termOf)
		}
		if q.Form != syntax.FormConstruct {
			return keep(solution[:len(e.Vars)], part)
		}
		for _, t := range q.Template {
			triple := rdf.Quad{S: t.S.Instance(termOf), P: t.P.Instance(termOf), O: t.O.Instance(termOf)}
			if triple.Validate() != nil {
				continue
			}
			if err := keep([]rdf.Term{triple.S, triple.P, triple.O}, part); err != nil {
				return err
			}
		}
		return nil
	})
	return rows, err
}

func columnOf(s *syntax.Select, v syntax.Var) int {
	return slices.IndexFunc(s.Projection, func(item syntax.Projection) bool { return item.Var == v })
}

// run marks with ErrLimit the failures that running again would not mend.
func (e *LiveEvaluator) run(ctx context.Context, from source.Source, s *syntax.Select, dataset plan.Dataset, each func([]rdf.Term) error) error {
	// Writes wait for this, and may hold the memory that it would wait for.
	account := e.engine.Memory.OpenForHolder()
	defer account.Close()
	limited, cancel := context.WithTimeout(ctx, runPatience)
	defer cancel()
	err := e.engine.Solve(limited, from, s, dataset, sparql.Options{Base: e.base, Account: account}, func(solutions [][]rdf.Term) error {
		for _, solution := range solutions {
			if err := each(solution); err != nil {
				return err
			}
		}
		return nil
	})
	_, isMalformed := errors.AsType[*syntax.Error](err)
	switch {
	case err != nil && limited.Err() != nil && ctx.Err() == nil:
		return fmt.Errorf("%w: the query took longer than %v", ErrLimit, runPatience)
	case isMalformed, errors.Is(err, sparql.ErrMemory), errors.Is(err, expr.ErrLimit), errors.Is(err, expr.ErrUnsupported):
		return fmt.Errorf("%w: %s", ErrLimit, err.Error())
	}
	return err
}
