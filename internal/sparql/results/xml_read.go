package results

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/ianaindex"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
)

// xmlParents says where each element belongs. What belongs in a binding may also stand in a part of a triple.
var xmlParents = map[string]string{
	"sparql": "", "head": "sparql", "variable": "head", "link": "head", "boolean": "sparql", "results": "sparql",
	"result": "results", "binding": "result", "uri": "binding", "bnode": "binding", "literal": "binding",
	"triple": "binding", "subject": "triple", "predicate": "triple", "object": "triple",
}

type xmlReader struct {
	*collector
	// answered is set once <results> or <boolean> has opened.
	answered bool
	// path lists the open elements, and triples the terms of those that are triples.
	path     []string
	triples  []*tripleCells
	variable string
	cell     cell
	text     []byte
}

func readXML(c *collector, document []byte) error {
	decoder := xml.NewDecoder(bytes.NewReader(document))
	decoder.CharsetReader = decodeCharset
	r := xmlReader{collector: c}
	for {
		token, err := decoder.Token()
		switch token := token.(type) {
		case xml.StartElement:
			err = r.open(token)
		case xml.CharData:
			r.text = append(r.text, token...)
		case xml.EndElement:
			err = r.close()
		}
		switch {
		case errors.Is(err, io.EOF) && r.answered:
			return nil
		case errors.Is(err, io.EOF):
			return errors.New("the document has neither <results> nor <boolean>")
		case err != nil:
			return err
		}
	}
}

func decodeCharset(name string, in io.Reader) (io.Reader, error) {
	encoding, err := ianaindex.IANA.Encoding(name)
	if err != nil || encoding == nil {
		return nil, errors.New("the encoding is not supported")
	}
	return encoding.NewDecoder().Reader(in), nil
}

func (r *xmlReader) open(element xml.StartElement) error {
	name := element.Name.Local
	inside := r.inside()
	if xmlParents[inside] == "triple" {
		inside = "binding"
	}
	if parent, known := xmlParents[name]; !known || parent != inside || parent == "sparql" && r.answered {
		return fmt.Errorf("the element <%.60s> is out of place", name)
	}
	r.path, r.text = append(r.path, name), r.text[:0]
	attribute := func(name string) string {
		for _, a := range element.Attr {
			if a.Name.Local == name {
				return a.Value
			}
		}
		return ""
	}
	switch name {
	case "variable":
		return r.declare(attribute("name"))
	case "results", "boolean":
		r.answered = true
	case "result":
		return r.startRow()
	case "binding":
		r.variable = attribute("name")
	case "uri", "bnode", "literal":
		r.cell = cell{Type: name, Lang: attribute("lang"), Direction: attribute("dir"), Datatype: attribute("datatype")}
	case "triple":
		if len(r.triples) == lexical.MaxTripleDepth {
			return errTooDeep
		}
		r.triples = append(r.triples, new(tripleCells))
	}
	return nil
}

func (r *xmlReader) close() error {
	name := r.inside()
	r.path = r.path[:len(r.path)-1]
	switch name {
	case "boolean":
		r.Boolean, r.IsBoolean = xsd.ParseBoolean(r.trimmedText())
		if !r.IsBoolean {
			return fmt.Errorf("%.60q is not a boolean", r.text)
		}
	case "uri", "bnode":
		r.cell.Value = r.trimmedText()
		return r.place(r.cell)
	case "literal":
		r.cell.Value = string(r.text)
		return r.place(r.cell)
	case "triple":
		last := len(r.triples) - 1
		found := cell{Type: name, triple: r.triples[last]}
		r.triples = r.triples[:last]
		return r.place(found)
	}
	return nil
}

// inside returns the name of the innermost open element, or "".
func (r *xmlReader) inside() string {
	if len(r.path) == 0 {
		return ""
	}
	return r.path[len(r.path)-1]
}

// place gives a term to the open binding, or to the open part of a triple.
func (r *xmlReader) place(found cell) error {
	if len(r.triples) == 0 {
		return r.bind(r.variable, found)
	}
	switch triple := r.triples[len(r.triples)-1]; r.inside() {
	case "subject":
		triple.Subject = new(found)
	case "predicate":
		triple.Predicate = new(found)
	default:
		triple.Object = new(found)
	}
	return nil
}

func (r *xmlReader) trimmedText() string { return strings.Trim(string(r.text), " \t\r\n") }
