package sparqltest

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

var formatsByExtension = map[string]results.Format{".srx": results.XML, ".srj": results.JSON, ".tsv": results.TSV, ".csv": results.CSV}

// check compares an answer with the test's result. Where that is in one of the
// result formats, the answer goes through that format's writer first.
func (c *w3cTest) check(query *syntax.Query, got answer) error {
	if query.Form == syntax.FormConstruct || query.Form == syntax.FormDescribe {
		return sameGraph(got.graph, c.load(c.Result, ""))
	}
	format, known := formatsByExtension[path.Ext(c.Result.Value())]
	if !known {
		return c.sameAnswer(query.Select, &got.Answer, readResultGraph(c.load(c.Result, "")))
	}
	want, err := readAnswer(format, strings.NewReader(c.text(c.Result)), c.Result.Value())
	if err != nil {
		c.t.Fatal(err)
	}
	var document bytes.Buffer
	if err := writeAnswer(format, &document, got.Answer); err != nil {
		return err
	}
	reread, err := readAnswer(format, &document, "")
	if err != nil {
		return err
	}
	return c.sameAnswer(query.Select, reread, want)
}

func writeAnswer(format results.Format, out io.Writer, a results.Answer) error {
	if a.IsBoolean {
		return format.WriteBoolean(out, a.Boolean)
	}
	w := format.NewWriter(out, a.Vars, results.Options{})
	return errors.Join(w.WriteRows(a.Rows), w.Close())
}

// readAnswer takes the cells of CSV as strings, or as blank nodes if they look it.
func readAnswer(format results.Format, in io.Reader, base string) (*results.Answer, error) {
	if format != results.CSV {
		return format.Read(in, results.ReadOptions{Base: base})
	}
	records, err := csv.NewReader(in).ReadAll()
	if err != nil || len(records) == 0 {
		return nil, cmp.Or(err, io.ErrUnexpectedEOF)
	}
	a := &results.Answer{Vars: records[0]}
	for _, record := range records[1:] {
		row := make([]rdf.Term, len(record))
		for i, field := range record {
			row[i] = rdf.Term(field)
			if !strings.HasPrefix(field, "_:") {
				row[i] = rdf.Literal(field)
			}
		}
		a.Rows = append(a.Rows, row)
	}
	return a, nil
}

// readResultGraph reads the RDF vocabulary for results that the older tests use.
func readResultGraph(quads []rdf.Quad) *results.Answer {
	rs := func(name string) rdf.Term {
		return rdf.IRI("http://www.w3.org/2001/sw/DataAccess/tests/result-set#" + name)
	}
	g, a := w3c.NewGraph(quads), new(results.Answer)
	for _, set := range g.Subjects("<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>", rs("ResultSet")) {
		a.Boolean, a.IsBoolean = xsd.ParseBoolean(g.Object(set, rs("boolean")).Value())
		for _, name := range g.Objects(set, rs("resultVariable")) {
			a.Vars = append(a.Vars, name.Value())
		}
		index := func(solution rdf.Term) int {
			n, _ := strconv.Atoi(g.Object(solution, rs("index")).Value()) // unordered solutions have none
			return n
		}
		byIndex := func(a, b rdf.Term) int { return index(a) - index(b) }
		for _, solution := range slices.SortedStableFunc(slices.Values(g.Objects(set, rs("solution"))), byIndex) {
			row := make([]rdf.Term, len(a.Vars))
			for _, binding := range g.Objects(solution, rs("binding")) {
				row[slices.Index(a.Vars, g.Object(binding, rs("variable")).Value())] = g.Object(binding, rs("value"))
			}
			a.Rows = append(a.Rows, row)
		}
	}
	return a
}

func (c *w3cTest) sameAnswer(query *syntax.Select, got, want *results.Answer) error {
	if got.IsBoolean != want.IsBoolean || got.Boolean != want.Boolean {
		return fmt.Errorf("got %+v, want %+v", got, want)
	}
	if want.IsBoolean {
		return nil
	}
	if !slices.Equal(slices.Sorted(slices.Values(got.Vars)), slices.Sorted(slices.Values(want.Vars))) {
		return fmt.Errorf("got the variables %v, want %v", got.Vars, want.Vars)
	}
	gotRows, wantRows := columns(got.Rows, got.Vars, want.Vars), want.Rows
	computed := computedVars(query)
	for column, name := range want.Vars {
		if slices.Contains(computed, syntax.Var(name)) {
			for _, row := range slices.Concat(gotRows, wantRows) {
				row[column] = canonicalNumber(row[column])
			}
		}
	}
	if respelled[c.name] != "" {
		if sameRows(gotRows, wantRows) == nil {
			return errors.New("the terms match as spelled: take this test off the list of respelled ones")
		}
		for _, row := range slices.Concat(gotRows, wantRows) {
			for column, t := range row {
				row[column] = canonicalNumber(t)
				if t.Lang() != "" {
					row[column] = rdf.LangLiteral(t.Value(), strings.ToLower(t.Lang()))
				}
			}
		}
	}
	if c.Graph.Object(c.ID, w3c.MF("resultCardinality")) == w3c.MF("LaxCardinality") && len(gotRows) <= len(wantRows) {
		gotRows, wantRows = uniqueBy(gotRows, spellRow), uniqueBy(wantRows, spellRow)
	}
	if err := sameRows(gotRows, wantRows); err != nil || len(query.OrderBy) == 0 {
		return err
	}
	return sameOrder(query.OrderBy, want.Vars, gotRows, wantRows)
}

// computedVars lists the variables that get their values from expressions. The
// specification fixes the datatype and value of a computed number, but not its spelling.
func computedVars(p syntax.Pattern) (vars []syntax.Var) {
	assigned := func(v syntax.Var, x syntax.Expr) {
		switch x.(type) {
		case *syntax.Call, *syntax.Function, *syntax.Aggregate:
			vars = append(vars, v)
		}
	}
	switch p := p.(type) {
	case *syntax.Select:
		vars = computedVars(p.Where)
		for _, item := range slices.Concat(p.Projection, p.GroupBy) {
			assigned(item.Var, item.Expr)
		}
	case *syntax.Group:
		for _, element := range p.Elements {
			vars = append(vars, computedVars(element)...)
		}
	case *syntax.Bind:
		assigned(p.Var, p.Expr)
	}
	return vars
}

func canonicalNumber(t rdf.Term) rdf.Term {
	if n, ok := xsd.ParseNumber(xsd.Split(t)); ok {
		return rdf.TypedLiteral(n.Term().Value(), t.Datatype())
	}
	return t
}

// sameOrder compares the sort keys row by row, since ties may fall either way.
// If the keys are not all columns, it compares whole rows.
func sameOrder(keys []syntax.OrderKey, vars []string, got, want [][]rdf.Term) error {
	var compared []string
	for _, key := range keys {
		v, _ := key.Expr.(syntax.Var)
		compared = append(compared, string(v))
		if !slices.Contains(vars, string(v)) {
			compared = vars
			break
		}
	}
	got, want = columns(got, vars, compared), columns(want, vars, compared)
	tied := func(a, b rdf.Term) bool { return a == b || a.Kind() == rdf.KindBlank && b.Kind() == rdf.KindBlank }
	for i := range want {
		if !slices.EqualFunc(got[i], want[i], tied) {
			return fmt.Errorf("row %d is out of order: got %v, want %v", i+1, got[i], want[i])
		}
	}
	return nil
}
