package rdfio

import (
	"encoding/xml"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

const xmlOpening = xml.Header + `<rdf:RDF xmlns:rdf="` + rdfNS + `">` + "\n"

// xmlEncoder writes RDF/XML. Each property declares its own namespace, since
// the root is written before any is known.
type xmlEncoder struct {
	prefixOf map[string]string
	// subject is that of the open rdf:Description; there is one from the first quad on.
	subject rdf.Term
}

func newXMLEncoder(prefixes map[string]string) *xmlEncoder {
	prefixOf := invertPrefixes(prefixes)
	for name, prefix := range prefixOf {
		if prefix == "rdf" || prefix == "its" || !isPortableXMLName(prefix) || isReservedByXML(prefix) {
			delete(prefixOf, name)
		}
	}
	prefixOf[rdfNS] = "rdf"
	return &xmlEncoder{prefixOf: prefixOf}
}

func (e *xmlEncoder) encode(dst []byte, quads []rdf.Quad) ([]byte, error) {
	for _, q := range quads {
		for _, t := range [...]rdf.Term{q.S, q.P, q.O} {
			if strings.ContainsFunc(string(t), isForbiddenInXML) {
				return dst, unwritable("RDF/XML cannot hold the control character in %.120s; use another format", t)
			}
		}
		if q.S != e.subject {
			dst = append(e.endDescription(dst), "  <rdf:Description"...)
			dst = append(appendXMLReference(dst, "rdf:about", q.S), ">\n"...)
			e.subject = q.S
		}
		var err error
		dst, err = e.appendProperty(dst, q.P, q.O)
		if err != nil {
			return dst, err
		}
	}
	return dst, nil
}

// endDescription ends the open description or, before the first, starts the document.
func (e *xmlEncoder) endDescription(dst []byte) []byte {
	if e.subject == "" {
		return append(dst, xmlOpening...)
	}
	return append(dst, "  </rdf:Description>\n"...)
}

func (e *xmlEncoder) finish(dst []byte) []byte {
	return append(e.endDescription(dst), "</rdf:RDF>\n"...)
}

func (e *xmlEncoder) appendProperty(dst []byte, predicate, object rdf.Term) ([]byte, error) {
	name, local := splitXMLName(predicate.Value())
	if local == "" || name == rdfNS && isStructural(local) {
		return dst, unwritable("RDF/XML cannot spell the predicate %.120s as an element; use another format", predicate)
	}
	prefix, known := e.prefixOf[name]
	if !known {
		prefix = "p"
	}
	element := prefix + ":" + local
	dst = append(append(dst, "    <"...), element...)
	if name != rdfNS {
		dst = appendXMLAttribute(dst, "xmlns:"+prefix, name)
	}
	var err error
	switch object.Kind() {
	case rdf.KindLiteral:
		dst = appendXMLLiteral(dst, object)
	case rdf.KindTriple:
		dst, err = e.appendTriple(dst, object)
	default:
		return append(appendXMLReference(dst, "rdf:resource", object), "/>\n"...), nil
	}
	return append(append(append(dst, "</"...), element...), ">\n"...), err
}

// xmlVersion goes on each element that needs it, so that a document without the terms of RDF 1.2 stays one of RDF 1.1.
const xmlVersion = ` rdf:version="1.2"`

// appendXMLLiteral ends a property's start tag, and appends its content.
func appendXMLLiteral(dst []byte, literal rdf.Term) []byte {
	if tag := literal.Lang(); tag != "" {
		dst = appendXMLAttribute(dst, "xml:lang", tag)
	} else if datatype := writtenDatatype(literal); datatype != "" {
		dst = appendXMLAttribute(dst, "rdf:datatype", datatype.Value())
	}
	if direction := literal.Direction(); direction != "" {
		dst = appendXMLAttribute(append(dst, xmlVersion+` xmlns:its="`+itsNS+`" its:version="2.0"`...), "its:dir", direction)
	}
	return append(append(dst, '>'), xmlTextEscaper.Replace(literal.Value())...)
}

// appendTriple is appendXMLLiteral for a triple term.
func (e *xmlEncoder) appendTriple(dst []byte, triple rdf.Term) ([]byte, error) {
	subject, predicate, object := triple.Triple()
	dst = append(dst, xmlVersion+` rdf:parseType="Triple"><rdf:Description`...)
	dst, err := e.appendProperty(append(appendXMLReference(dst, "rdf:about", subject), ">\n"...), predicate, object)
	return append(dst, "    </rdf:Description>"...), err
}

// appendXMLReference puts a letter before a blank node's label, which may start with a digit.
func appendXMLReference(dst []byte, attribute string, t rdf.Term) []byte {
	if t.Kind() == rdf.KindBlank {
		return appendXMLAttribute(dst, "rdf:nodeID", "b"+t.Value())
	}
	return appendXMLAttribute(dst, attribute, t.Value())
}

// The escapes are those of canonical XML.
var (
	xmlTextEscaper      = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	xmlAttributeEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

func appendXMLAttribute(dst []byte, name, value string) []byte {
	dst = append(append(append(dst, ' '), name...), `="`...)
	return append(append(dst, xmlAttributeEscaper.Replace(value)...), '"')
}

func isForbiddenInXML(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff
}

// maxLocalNameBytes bounds the search for a predicate's local name.
const maxLocalNameBytes = 256

// splitXMLName cuts the longest XML name off the end of an IRI. It is empty if there is none.
func splitXMLName(whole string) (name, local string) {
	start := max(strings.LastIndexAny(whole, "#/:")+1, len(whole)-maxLocalNameBytes)
	for i := range whole[start:] {
		if isPortableXMLName(whole[start+i:]) {
			return whole[:start+i], whole[start+i:]
		}
	}
	return whole, ""
}
