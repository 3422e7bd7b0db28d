package results

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/ianaindex"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
)

// xmlParents says where each element belongs, which also bounds the depth.
var xmlParents = map[string]string{
	"sparql": "", "head": "sparql", "variable": "head", "link": "head", "boolean": "sparql", "results": "sparql",
	"result": "results", "binding": "result", "uri": "binding", "bnode": "binding", "literal": "binding",
}

type xmlReader struct {
	*collector
	// answered is set once <results> or <boolean> has opened.
	answered bool
	inside   string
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
	if parent, known := xmlParents[name]; !known || parent != r.inside || parent == "sparql" && r.answered {
		return fmt.Errorf("the element <%.60s> is out of place", name)
	}
	r.inside, r.text = name, r.text[:0]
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
		r.cell = cell{Type: name, Lang: attribute("lang"), Datatype: attribute("datatype")}
	}
	return nil
}

func (r *xmlReader) close() error {
	name := r.inside
	r.inside = xmlParents[name]
	switch name {
	case "boolean":
		r.Boolean, r.IsBoolean = xsd.ParseBoolean(r.trimmedText())
		if !r.IsBoolean {
			return fmt.Errorf("%.60q is not a boolean", r.text)
		}
	case "uri", "bnode":
		r.cell.Value = r.trimmedText()
		return r.bind(r.variable, r.cell)
	case "literal":
		r.cell.Value = string(r.text)
		return r.bind(r.variable, r.cell)
	}
	return nil
}

func (r *xmlReader) trimmedText() string { return strings.Trim(string(r.text), " \t\r\n") }
