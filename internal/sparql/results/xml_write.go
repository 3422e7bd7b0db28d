package results

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	xmlNamespace = "http://www.w3.org/2005/sparql-results#"
	xmlStart     = `<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<sparql xmlns="` + xmlNamespace + `">` + "\n<head>"
	// xmlDirection declares its namespace where it is used, since the root is written before any term is known.
	xmlDirection = ` xmlns:its="http://www.w3.org/2005/11/its" its:version="2.0" its:dir="`
)

type xmlEncoder struct {
	// names holds the columns' names, escaped.
	names []string
	err   error
}

func newXMLEncoder(vars []string) *xmlEncoder {
	e := new(xmlEncoder)
	for _, name := range vars {
		e.names = append(e.names, string(e.appendText(nil, name)))
	}
	return e
}

func (e *xmlEncoder) start(dst []byte) []byte {
	dst = append(dst, xmlStart...)
	for _, name := range e.names {
		dst = append(append(append(dst, `<variable name="`...), name...), `"/>`...)
	}
	return append(dst, "</head>\n<results>\n"...)
}

func (e *xmlEncoder) row(dst []byte, row []rdf.Term) ([]byte, error) {
	dst = append(dst, "<result>"...)
	for i, name := range e.names {
		if row[i] != "" {
			dst = append(append(append(dst, `<binding name="`...), name...), `">`...)
			dst = append(e.appendTerm(dst, row[i]), "</binding>"...)
		}
	}
	return append(dst, "</result>\n"...), e.err
}

func (*xmlEncoder) end(dst []byte) ([]byte, bool) {
	return append(dst, "</results>\n</sparql>\n"...), true
}

func (*xmlEncoder) abort(dst []byte) []byte { return dst }

func (e *xmlEncoder) appendTerm(dst []byte, t rdf.Term) []byte {
	text := t.Value()
	switch t.Kind() {
	case rdf.KindIRI:
		return append(e.appendText(append(dst, "<uri>"...), text), "</uri>"...)
	case rdf.KindBlank:
		return append(e.appendText(append(dst, "<bnode>"...), text), "</bnode>"...)
	case rdf.KindTriple:
		s, p, o := t.Triple()
		dst = e.appendTerm(append(dst, "<triple><subject>"...), s)
		dst = e.appendTerm(append(dst, "</subject><predicate>"...), p)
		return append(e.appendTerm(append(dst, "</predicate><object>"...), o), "</object></triple>"...)
	}
	dst = append(dst, "<literal"...)
	if tag, direction, datatype := annotation(t, text); tag != "" {
		dst = append(e.appendText(append(dst, ` xml:lang="`...), tag), '"')
		if direction != "" {
			dst = append(e.appendText(append(dst, xmlDirection...), direction), '"')
		}
	} else if datatype != "" {
		dst = append(e.appendText(append(dst, ` datatype="`...), datatype), '"')
	}
	return append(e.appendText(append(dst, '>'), text), "</literal>"...)
}

// xmlEscapes includes the carriage return, which a parser would turn into a line feed.
var xmlEscapes = [256]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '"': "&quot;", '\r': "&#xD;"}

// appendText fails on the characters that XML 1.0 has no way to write, rather than change them.
func (e *xmlEncoder) appendText(dst []byte, text string) []byte {
	start := 0
	for i := range len(text) {
		switch c := text[i]; {
		case xmlEscapes[c] != "":
			dst = append(append(dst, text[start:i]...), xmlEscapes[c]...)
			start = i + 1
		case c < ' ' && c != '\t' && c != '\n',
			c == 0xef && (strings.HasPrefix(text[i:], "\ufffe") || strings.HasPrefix(text[i:], "\uffff")):
			r, _ := utf8.DecodeRuneInString(text[i:])
			e.err = fmt.Errorf("XML cannot carry the character %U in %.60q; ask for JSON or TSV", r, text)
			return dst
		}
	}
	return append(dst, text[start:]...)
}
