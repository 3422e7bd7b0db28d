package results

import (
	"fmt"
	"maps"
	"strings"
	"unicode"

	"github.com/mattn/go-runewidth"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// The columns' widths come from the first rows, up to either of these limits.
	sampleRows  = 1000
	sampleBytes = 1 << 20
	// maxColumnWidth stops one long cell from stretching all rows. No cell is cut short.
	maxColumnWidth = 80
	columnGap      = 2
)

type tableEncoder struct {
	prefixes map[string]string
	widths   []int
	// sample holds the header and the first rows. It is nil once they are written.
	sample     [][]string
	sampleSize int
	rows       int64
}

func newTableEncoder(vars []string, prefixes map[string]string) *tableEncoder {
	e := &tableEncoder{widths: make([]int, len(vars)), prefixes: map[string]string{"xsd": "http://www.w3.org/2001/XMLSchema#"}}
	maps.Copy(e.prefixes, prefixes)
	header := make([]string, len(vars))
	for i, name := range vars {
		header[i] = EscapeControls("?"+name, "")
	}
	e.measure(header)
	return e
}

func (*tableEncoder) start(dst []byte) []byte { return dst }

func (e *tableEncoder) row(dst []byte, row []rdf.Term) ([]byte, error) {
	e.rows++
	cells := make([]string, len(row))
	for i, t := range row {
		cells[i] = EscapeControls(e.spell(t), "")
	}
	if e.sample == nil {
		return e.appendLine(dst, cells), nil
	}
	e.measure(cells)
	if len(e.sample) > sampleRows || e.sampleSize > sampleBytes {
		dst = e.appendSample(dst)
	}
	return dst, nil
}

func (e *tableEncoder) end(dst []byte) ([]byte, bool) {
	noun := "rows"
	if e.rows == 1 {
		noun = "row"
	}
	return fmt.Appendf(e.appendSample(dst), "(%d %s)\n", e.rows, noun), true
}

func (*tableEncoder) abort(dst []byte) []byte { return append(dst, "(the answer is incomplete)\n"...) }

func (e *tableEncoder) measure(cells []string) {
	e.sample = append(e.sample, cells)
	for i, cell := range cells {
		e.widths[i] = max(e.widths[i], min(runewidth.StringWidth(cell), maxColumnWidth))
		e.sampleSize += len(cell) + 1
	}
}

func (e *tableEncoder) appendSample(dst []byte) []byte {
	for i, cells := range e.sample {
		dst = e.appendLine(dst, cells)
		if i == 0 {
			for column, width := range e.widths {
				cells[column] = strings.Repeat("-", width)
			}
			dst = e.appendLine(dst, cells)
		}
	}
	e.sample = nil
	return dst
}

// appendLine lets a wide cell push its neighbours along, until there is room to catch up.
func (e *tableEncoder) appendLine(dst []byte, cells []string) []byte {
	columnStart, used, gap := 0, 0, 0
	for i, cell := range cells {
		if cell != "" {
			padding := max(columnStart-used, gap)
			dst = append(append(dst, strings.Repeat(" ", padding)...), cell...)
			used, gap = used+padding+runewidth.StringWidth(cell), columnGap
		}
		columnStart += e.widths[i] + columnGap
	}
	return append(dst, '\n')
}

// spell writes a term as Turtle, in a string of its own.
func (e *tableEncoder) spell(t rdf.Term) string {
	if t.Kind() == rdf.KindTriple {
		return string(rdfterm.AppendTriple(nil, t, func(dst []byte, part rdf.Term) []byte { return append(dst, e.spell(part)...) }))
	}
	text := string(appendTurtle(nil, t))
	if t.Kind() == rdf.KindIRI {
		return e.shorten(text)
	}
	if datatype := string(t.Datatype()); datatype != "" {
		if quoted, typed := strings.CutSuffix(text, datatype); typed {
			return quoted + e.shorten(datatype)
		}
	}
	return text
}

// shorten returns the shortest prefixed name for an IRI in brackets, if any is plain enough.
func (e *tableEncoder) shorten(bracketed string) string {
	needsEscape := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' && r != '-' }
	best := bracketed
	for name, namespace := range e.prefixes {
		local, ok := strings.CutPrefix(rdf.Term(bracketed).Value(), namespace)
		if !ok || strings.HasPrefix(local, "-") || strings.ContainsFunc(local, needsEscape) {
			continue
		}
		if short := name + ":" + local; len(short) < len(best) || len(short) == len(best) && short < best {
			best = short
		}
	}
	return best
}

// EscapeControls spells as \uXXXX the characters that could steer a terminal or reorder a line, but for those in keep.
func EscapeControls(text, keep string) string {
	unsafe := func(r rune) bool {
		return unicode.IsControl(r) && !strings.ContainsRune(keep, r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
	}
	if !strings.ContainsFunc(text, unsafe) {
		return text
	}
	var escaped strings.Builder
	for _, r := range text {
		if unsafe(r) {
			fmt.Fprintf(&escaped, `\u%04X`, r)
		} else {
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}
