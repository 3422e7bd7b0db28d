package results

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// lineEncoder writes CSV or TSV. It holds each line end back until more text
// follows, so an unfinished document never stops at the end of a line.
type lineEncoder struct {
	header     string
	separator  byte
	lineEnd    string
	appendTerm func(dst []byte, t rdf.Term) []byte
	// loneUnbound stands for a row whose only column is unbound.
	loneUnbound string
	owedEnds    int
}

func newTSVEncoder(vars []string) *lineEncoder {
	e := &lineEncoder{separator: '\t', lineEnd: "\n", appendTerm: appendTurtle}
	if len(vars) > 0 {
		e.header = "?" + strings.Join(vars, "\t?")
	}
	return e
}

func newCSVEncoder(vars []string, spreadsheet bool) *lineEncoder {
	// Most CSV readers skip an empty line, which would lose the row.
	return &lineEncoder{header: strings.Join(vars, ","), separator: ',', lineEnd: "\r\n", loneUnbound: `""`,
		appendTerm: func(dst []byte, t rdf.Term) []byte { return appendCSV(dst, t, spreadsheet) }}
}

func (e *lineEncoder) start(dst []byte) []byte {
	e.owedEnds = 1
	return append(dst, e.header...)
}

func (e *lineEncoder) row(dst []byte, row []rdf.Term) ([]byte, error) {
	if len(row) == 0 || len(row) == 1 && row[0] == "" && e.loneUnbound == "" {
		e.owedEnds++
		return dst, nil
	}
	for range e.owedEnds {
		dst = append(dst, e.lineEnd...)
	}
	e.owedEnds = 1
	before := len(dst)
	for i, t := range row {
		if i > 0 {
			dst = append(dst, e.separator)
		}
		dst = e.appendTerm(dst, t)
	}
	if len(dst) == before {
		dst = append(dst, e.loneUnbound...)
	}
	return dst, nil
}

func (e *lineEncoder) end(dst []byte) ([]byte, bool) {
	e.owedEnds--
	return append(dst, e.lineEnd...), e.owedEnds == 0
}

func (e *lineEncoder) abort(dst []byte) []byte {
	return append(append(dst, e.lineEnd...), `"ERROR: the answer is incomplete`...)
}

func appendCSV(dst []byte, t rdf.Term, spreadsheet bool) []byte {
	text := t.Value()
	switch t.Kind() {
	case rdf.KindBlank:
		text = string(t)
	case rdf.KindTriple:
		text = string(rdfterm.AppendTriple(nil, t, appendInsideCSV))
	}
	if spreadsheet && looksLikeFormula(text) && isText(t) {
		text = "'" + text
	}
	if !strings.ContainsAny(text, "\",\r\n") {
		return append(dst, text...)
	}
	return appendQuoted(dst, text)
}

// appendInsideCSV writes a part of a triple term. There a literal always has quotes, so that its end shows.
func appendInsideCSV(dst []byte, t rdf.Term) []byte {
	switch t.Kind() {
	case rdf.KindLiteral:
		return appendQuoted(dst, t.Value())
	case rdf.KindIRI:
		return append(dst, t.Value()...)
	default:
		return append(dst, t...)
	}
}

func appendQuoted(dst []byte, text string) []byte {
	return append(append(append(dst, '"'), strings.ReplaceAll(text, `"`, `""`)...), '"')
}

func looksLikeFormula(text string) bool {
	text = strings.TrimLeft(text, " ")
	return text != "" && strings.IndexByte("=+-@\t\r\n", text[0]) >= 0
}

// isText reports whether t is a literal other than a valid number. A formula gains nothing
// by being given a datatype, and a spreadsheet takes a day such as --05-15 for one.
func isText(t rdf.Term) bool {
	text, typ := xsd.Split(t)
	_, isNumber := xsd.ParseNumber(text, typ)
	return typ != xsd.NotLiteral && !isNumber
}

// appendTurtle leaves a number or boolean bare if it reads back as the same term.
// Inside a triple term it does not, since some readers would take the closing brackets for part of it.
func appendTurtle(dst []byte, t rdf.Term) []byte {
	if text, typ := xsd.Split(t); xsd.Boolean <= typ && typ <= xsd.Double && bareType(text) == typ {
		return append(dst, text...)
	}
	return t.Append(dst)
}

// bareType returns the datatype that Turtle gives unquoted text, or xsd.NotLiteral.
func bareType(text string) xsd.Type {
	typ := xsd.Integer
	switch {
	case text == "true" || text == "false":
		return xsd.Boolean
	case strings.HasSuffix(text, "."):
		return xsd.NotLiteral
	case strings.ContainsAny(text, "eE"):
		typ = xsd.Double
	case strings.Contains(text, "."):
		typ = xsd.Decimal
	}
	if _, ok := xsd.ParseNumber(text, typ); !ok {
		return xsd.NotLiteral
	}
	return typ
}
