package fragment

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func expression(text string) syntax.Expr { return must(syntax.ParseExpression(text, syntax.Options{})) }

func matching(predicate rdf.Term, object syntax.Var) *source.Node {
	return &source.Node{Pattern: &source.Pattern{Vars: [4]syntax.Var{source.Subject: "s", source.Object: object}, Predicate: predicate}}
}

func paired(op source.Op, left, right *source.Node, conditions ...string) *source.Node {
	n := &source.Node{Op: op, Left: left, Right: right}
	for _, text := range conditions {
		n.Conditions = append(n.Conditions, expression(text))
	}
	return n
}

func bySubject(root *source.Node, keys ...syntax.Var) *source.Fragment {
	return &source.Fragment{Root: root, BySubject: true, Keys: keys}
}

// ladder returns, in key order, subjects of which the nth has the numbers below n under :a, and the even ones under :b too, in two graphs.
func ladder(subjects int) (quads []rdf.Quad) {
	for s := range subjects {
		for n := range s {
			q := rdf.Quad{S: rdf.IRI(fmt.Sprint("x:s", s)), P: "<x:a>", O: xsd.NewInteger(int64(n)).Term()}
			quads = append(quads, q)
			if n%2 == 0 {
				quads = append(quads, rdf.Quad{S: q.S, P: "<x:b>", O: q.O}, rdf.Quad{S: q.S, P: "<x:b>", O: q.O, G: "<x:g>"})
			}
		}
	}
	slices.SortFunc(quads, func(a, b rdf.Quad) int {
		return cmp.Or(cmp.Compare(a.S, b.S), cmp.Compare(a.P, b.P), cmp.Compare(a.O, b.O), cmp.Compare(a.G, b.G))
	})
	return quads
}

// answer has the number of solutions with each row of terms.
type answer map[string]int64

func (a answer) add(rows column.Batch) {
	for row := range rows.Rows {
		var terms []string
		for _, c := range rows.Columns {
			terms = append(terms, c.Term(row).Value())
		}
		a[strings.Join(terms, ",")] += rows.Weight(row)
	}
}

// evaluate runs a fragment as a holder and a reader would, and also returns how many quads were handed on.
func evaluate(ctx context.Context, f *source.Fragment, quads []rdf.Quad, limits Limits, account *memory.Account) (_ answer, handedOn int, _ error) {
	executor, err := NewExecutor(f, limits, account)
	if err != nil {
		return nil, 0, err
	}
	finisher, table, found := must(NewFinisher(f, account)), newQuadTable(quads), answer{}
	defer finisher.Close()
	for from := 0; from < len(quads); {
		result, err := executor.Run(ctx, table, from)
		if err := cmp.Or(err, finisher.Add(ctx, result.Quads)); err != nil {
			return nil, 0, err
		}
		found.add(result.Rows)
		from, handedOn = result.Next, handedOn+len(result.Quads)
	}
	finisher.End()
	for {
		rows, err := finisher.Next(ctx)
		if rows.Rows == 0 {
			return found, handedOn, err
		}
		found.add(rows)
	}
}

// examples maps fragments to their answers on ladder(4).
func examples() map[*source.Fragment]answer {
	a, b := matching("<x:a>", "x"), matching("<x:b>", "y")
	marked := paired(source.OpMark, a, matching("<x:b>", "x"))
	marked.Into = "even"
	sums := bySubject(a, "s")
	sums.Together, sums.Aggregates = "s", []source.Aggregate{{Aggregate: &syntax.Aggregate{Name: "SUM", Arg: expression("?x + 1")}, Into: "sum"}}
	return map[*source.Fragment]answer{
		bySubject(paired(source.OpJoin, a, b)):                                                        {"": 9},
		bySubject(paired(source.OpJoin, a, b, "?x < ?y"), "x", "y"):                                   {"0,2": 1, "1,2": 1},
		bySubject(paired(source.OpOptional, a, b, "?y > ?x"), "y"):                                    {"": 4, "2": 2},
		bySubject(paired(source.OpExists, a, matching("<x:b>", "x")), "x"):                            {"0": 3, "2": 1},
		bySubject(paired(source.OpNotExists, a, matching("<x:b>", "x")), "s"):                         {"x:s2": 1, "x:s3": 1},
		bySubject(paired(source.OpUnion, a, b), "y"):                                                  {"": 6, "0": 3, "2": 1},
		bySubject(paired(source.OpFilter, b, nil, "?y = 0"), "s"):                                     {"x:s1": 1, "x:s2": 1, "x:s3": 1},
		bySubject(&source.Node{Op: source.OpBind, Left: b, Value: expression("-?y"), Into: "z"}, "z"): {"0": 3, "-2": 1},
		bySubject(marked, "even"):                                                                     {"true": 4, "false": 2},
		sums:                                                                                          {"x:s1,1": 1, "x:s2,3": 1, "x:s3,6": 1},
	}
}

func TestOperations(t *testing.T) {
	for f, want := range examples() {
		if got, _, err := evaluate(t.Context(), must(Decode(Encode(f))), ladder(4), HolderLimits, nil); err != nil || !maps.Equal(got, want) {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
}

func TestAnswersDoNotDependOnTheLimits(t *testing.T) {
	quads := ladder(40)
	for f := range examples() {
		want, handedOn, err := evaluate(t.Context(), f, quads, HolderLimits, nil)
		if handedOn > 0 || err != nil {
			t.Fatalf("with ample memory %d quads are handed on, %v", handedOn, err)
		}
		for _, limits := range []Limits{{WorkBytes: 1 << 10, OutputBytes: 1 << 20}, {WorkBytes: 8 << 10, OutputBytes: 64}, {}} {
			got, handedOn, err := evaluate(t.Context(), f, quads, limits, nil)
			if err != nil || !maps.Equal(got, want) || limits.WorkBytes <= 1<<10 && handedOn == 0 {
				t.Errorf("within %+v: %d quads handed on, and %v, %v; want %v", limits, handedOn, got, err, want)
			}
		}
	}
}

// crossProduct has n to the sixth solutions for the nth subject of a ladder.
func crossProduct() *source.Fragment {
	f := bySubject(matching("<x:a>", "v"), "v")
	for _, v := range []syntax.Var{"w", "x", "y", "z", "zz"} {
		f.Root, f.Keys = paired(source.OpJoin, f.Root, matching("<x:a>", v)), append(f.Keys, v)
	}
	return f
}

func TestWorkStaysWithinTheAccount(t *testing.T) {
	accountant := memory.New(new(run.System), memory.Limits{Share: 1 << 20, Total: 64 << 20})
	account := must(accountant.Open(t.Context()))
	defer account.Close()
	whole := crossProduct()
	whole.Keys, whole.Together = append(whole.Keys, "s"), "s"
	if _, _, err := evaluate(t.Context(), whole, ladder(30), HolderLimits, account); !errors.Is(err, memory.ErrExhausted) || account.Held() != 0 {
		t.Errorf("got %v, with %d bytes still held", err, account.Held())
	}
}

func TestALargeSubjectIsEvaluatedInSlices(t *testing.T) {
	quads := slices.DeleteFunc(ladder(23), func(q rdf.Quad) bool { return q.S != "<x:s22>" })
	sliced := 0
	for example := range examples() {
		f := bySubject(paired(source.OpJoin, paired(source.OpJoin, example.Root, matching("<x:a>", "m")), matching("<x:a>", "n"), "?m != ?n"), "x", "y", "m")
		want, _, err := evaluate(t.Context(), f, quads, HolderLimits, nil)
		finisher, got, batches := must(NewFinisher(f, nil)), answer{}, -1
		finisher.executor.limits.WorkBytes = 1 << 20
		err = cmp.Or(err, finisher.Add(t.Context(), quads))
		finisher.End()
		for rows := (column.Batch{Rows: 1}); err == nil && rows.Rows > 0; batches++ {
			rows, err = finisher.Next(t.Context())
			got.add(rows)
		}
		if err != nil || !maps.Equal(got, want) {
			t.Errorf("%d rows in %d batches, %v; want %d", len(got), batches, err, len(want))
		}
		sliced += min(batches-1, 1)
	}
	if sliced < len(examples())/2 {
		t.Errorf("only %d fragments were sliced", sliced)
	}
}

func TestWorkEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := evaluate(ctx, crossProduct(), ladder(30), HolderLimits, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestRefusals(t *testing.T) {
	a := matching("<x:a>", "x")
	long, wide, other := a, a, matching("<x:b>", "y")
	for i := range MaxNodes {
		long = paired(source.OpFilter, long, nil)
		if i < MaxVariables {
			wide = paired(source.OpJoin, wide, matching("<x:a>", syntax.Var(fmt.Sprint("v", i))))
		}
	}
	other.Pattern.Vars[source.Subject] = "t"
	filtered := func(condition string) *source.Fragment { return bySubject(paired(source.OpFilter, a, nil, condition)) }
	for want, f := range map[string]*source.Fragment{
		"more operations than the limit": bySubject(long),
		"more variables than the limit":  bySubject(wide),
		"nests deeper than the limit":    filtered(strings.Repeat("ABS(", MaxExpressionDepth) + "?x" + strings.Repeat(")", MaxExpressionDepth)),
		"bytes, and the limit is":        filtered(`?x = "` + strings.Repeat("x", MaxBytes) + `"`),
		"depends on more than":           filtered("RAND() < 1"),
		"do not share a variable":        bySubject(paired(source.OpJoin, a, other)),
		"does not go by subject":         {Root: paired(source.OpJoin, a, a)},
		"out of range":                   {Root: a, Top: MaxTop + 1, Order: []syntax.OrderKey{{Expr: syntax.Var("x")}}},
		"kept together that is not":      {Root: a, Keys: []syntax.Var{"s"}, Together: "s"},
	} {
		decoded, atHolder := Decode(Encode(f))
		if atHolder == nil {
			_, atHolder = NewExecutor(decoded, HolderLimits, nil)
		}
		for _, err := range []error{Check(f), atHolder} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
}

// FuzzDecode runs whatever decodes and passes the checks, as a holder would.
func FuzzDecode(f *testing.F) {
	for example := range examples() {
		f.Add(Encode(example))
	}
	f.Add(Encode(&source.Fragment{Root: matching("<x:a>", "x"), Keys: []syntax.Var{"x"}, Together: "x", Counted: "n"}))
	f.Add(Encode(&source.Fragment{Root: matching("<x:a>", "x"), Keys: []syntax.Var{"x"}, Top: 1, Order: []syntax.OrderKey{{Expr: expression("-?x")}}}))
	table := newQuadTable(ladder(5))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		decoded, err := Decode(encoded)
		if err != nil {
			return
		}
		canonical := Encode(decoded)
		if again, err := Decode(canonical); err != nil || !bytes.Equal(Encode(again), canonical) {
			t.Fatalf("the fragment does not survive encoding: %v", err)
		}
		executor, err := NewExecutor(decoded, Limits{WorkBytes: 64 << 10, OutputBytes: 4 << 10}, nil)
		for from := 0; err == nil && from < table.Entries().Hi; {
			result, err := executor.Run(t.Context(), table, from)
			if err != nil || result.Next <= from || result.Rows.Rows > 0 && len(result.Rows.Columns) != len(decoded.Columns()) {
				t.Fatalf("from entry %d: %+v, %v", from, result, err)
			}
			from = result.Next
		}
	})
}
