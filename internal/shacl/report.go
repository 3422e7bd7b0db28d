package shacl

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/mattn/go-runewidth"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Report is the outcome of a validation.
type Report struct {
	// Results are in the order of their focus nodes.
	Results []Result
	// CutShort says that there are more results than the limit.
	CutShort bool
	// FocusNodes counts those that were validated, each once for every shape that targets it.
	FocusNodes int
	// Warnings say what is unlikely to be meant, and if the report is cut short.
	Warnings []string

	names names
}

// Result is one sh:ValidationResult. Value, Path and Constraint may be empty.
type Result struct {
	Focus, Value                           rdf.Term
	Path                                   *syntax.Path
	Severity, Shape, Component, Constraint rdf.Term
	Messages                               []rdf.Term
}

func (f *finding) result() Result {
	r := Result{
		Focus: f.focus, Value: f.value, Path: f.shape.path, Severity: f.shape.severity, Shape: f.shape.node,
		Component: f.constraint.component, Constraint: f.constraint.source,
		Messages: firstGiven(f.messages, f.shape.messages, []rdf.Term{f.constraint.message}),
	}
	if f.predicate != "" {
		r.Path = link(f.predicate)
	}
	return r
}

func compareResults(a, b Result) int {
	if a.Focus != b.Focus {
		return cmp.Compare(a.Focus, b.Focus)
	}
	predicate := func(r Result) rdf.Term {
		if r.Path == nil {
			return ""
		}
		return r.Path.IRI
	}
	return cmp.Or(cmp.Compare(predicate(a), predicate(b)), cmp.Compare(a.Shape, b.Shape), cmp.Compare(a.Component, b.Component),
		cmp.Compare(a.Value, b.Value), slices.Compare(a.Messages, b.Messages))
}

// Conforms reports whether there are no results, of any severity.
func (r *Report) Conforms() bool { return len(r.Results) == 0 }

func (r *Report) shortfall() string {
	return fmt.Sprintf("the report stops at the limit of %s, and there are more", counted(len(r.Results), "result"))
}

// Quads yields the standard report, in batches. Each is valid until the next.
func (r *Report) Quads() iter.Seq[[]rdf.Quad] {
	const batchQuads = 1024
	return func(yield func([]rdf.Quad) bool) {
		w := reportWriter{stem: r.unusedStem()}
		resultNode := func(i int) rdf.Term { return rdf.Blank(w.stem + "-" + strconv.Itoa(i+1)) }
		// flush reports whether to go on.
		flush := func(least int) bool {
			if len(w.quads) < least {
				return true
			}
			full := w.quads
			w.quads = w.quads[:0]
			return yield(full)
		}
		report, conforms := rdf.Blank(w.stem), xsd.False
		if r.Conforms() {
			conforms = xsd.True
		}
		w.add(report, rdfType, sh("ValidationReport"))
		w.add(report, sh("conforms"), conforms)
		if r.CutShort {
			w.add(report, rdfsComment, rdf.Literal(r.shortfall()))
		}
		for i := range r.Results {
			w.add(report, sh("result"), resultNode(i))
			if !flush(batchQuads) {
				return
			}
		}
		for i, result := range r.Results {
			w.result(resultNode(i), result)
			if !flush(batchQuads) {
				return
			}
		}
		flush(1)
	}
}

// unusedStem returns a start for the labels of the report's own blank nodes, which none of the data or the shapes has.
func (r *Report) unusedStem() string {
	for n := 1; ; n++ {
		stem := "report"
		if n > 1 {
			stem += strconv.Itoa(n)
		}
		clashes := func(t rdf.Term) bool { return strings.Contains(string(t), "_:"+stem) }
		if !slices.ContainsFunc(r.Results, func(r Result) bool {
			return clashes(r.Focus) || clashes(r.Value) || clashes(r.Shape) || clashes(r.Constraint)
		}) {
			return stem
		}
	}
}

type reportWriter struct {
	stem      string
	quads     []rdf.Quad
	pathNodes int
}

// add leaves out a triple without an object.
func (w *reportWriter) add(s, p, o rdf.Term) {
	if o != "" {
		w.quads = append(w.quads, rdf.Quad{S: s, P: p, O: o})
	}
}

func (w *reportWriter) result(node rdf.Term, r Result) {
	path := w.path(r.Path)
	w.add(node, rdfType, sh("ValidationResult"))
	w.add(node, sh("resultSeverity"), r.Severity)
	w.add(node, sh("focusNode"), r.Focus)
	w.add(node, sh("resultPath"), path)
	w.add(node, sh("value"), r.Value)
	for _, message := range r.Messages {
		w.add(node, sh("resultMessage"), message)
	}
	w.add(node, sh("sourceConstraintComponent"), r.Component)
	w.add(node, sh("sourceConstraint"), r.Constraint)
	w.add(node, sh("sourceShape"), r.Shape)
}

// path writes a path with blank nodes of its own, and returns its node.
func (w *reportWriter) path(p *syntax.Path) rdf.Term {
	switch {
	case p == nil:
		return ""
	case p.Op == syntax.PathLink:
		return p.IRI
	case p.Op == syntax.PathSequence:
		return w.list(p.Parts)
	case p.Op == syntax.PathAlternative:
		return w.pathNode(sh(pathProperties[p.Op]), w.list(p.Parts))
	}
	return w.pathNode(sh(pathProperties[p.Op]), w.path(p.Parts[0]))
}

func (w *reportWriter) list(parts []*syntax.Path) rdf.Term {
	rest := rdfNil
	for _, part := range slices.Backward(parts) {
		cell := w.pathNode(rdfFirst, w.path(part))
		w.add(cell, rdfRest, rest)
		rest = cell
	}
	return rest
}

func (w *reportWriter) pathNode(predicate, object rdf.Term) rdf.Term {
	w.pathNodes++
	node := rdf.Blank(w.stem + "-path-" + strconv.Itoa(w.pathNodes))
	w.add(node, predicate, object)
	return node
}

// WriteTable writes the report for people: a line for each result, and one that sums up.
func (r *Report) WriteTable(to io.Writer) error {
	const widestColumn = 60 // a wider cell pushes its neighbours along
	out := bufio.NewWriter(to)
	if r.Conforms() {
		fmt.Fprintf(out, "The data conforms (%s).\n", counted(r.FocusNodes, "focus node"))
		return out.Flush()
	}
	header := [...]string{"SEVERITY", "FOCUS NODE", "PATH", "VALUE", "MESSAGE"}
	rows := func(each func(cells [len(header)]string)) {
		each(header)
		for _, result := range r.Results {
			each(r.cells(result))
		}
	}
	var widths [len(header) - 1]int
	rows(func(cells [len(header)]string) {
		for i := range widths {
			widths[i] = max(widths[i], min(runewidth.StringWidth(cells[i]), widestColumn))
		}
	})
	rows(func(cells [len(header)]string) {
		for i, width := range widths {
			fmt.Fprint(out, runewidth.FillRight(cells[i], width), "  ")
		}
		fmt.Fprintln(out, cells[len(widths)])
	})
	count := counted(len(r.Results), "result")
	if r.CutShort {
		count = "more than " + count
	}
	fmt.Fprintf(out, "(%s)\n", count)
	return out.Flush()
}

func (r *Report) cells(result Result) [5]string {
	// Among messages in several languages, one without a tag or in English matches the rest of the table.
	at := slices.IndexFunc(result.Messages, func(m rdf.Term) bool { return m.Lang() == "" || strings.EqualFold(m.Lang(), "en") })
	cells := [...]string{
		cmp.Or(shName(result.Severity), r.names.term(result.Severity)), r.names.term(result.Focus),
		r.names.path(result.Path), r.names.term(result.Value), result.Messages[max(0, at)].Value(),
	}
	for i, cell := range cells {
		cells[i] = results.EscapeControls(cell, "")
	}
	return cells
}
