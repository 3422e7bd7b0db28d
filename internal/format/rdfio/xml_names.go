package rdfio

import (
	"encoding/xml"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// bindings holds each prefix's namespaces, innermost last.
type bindings map[string][]string

func newBindings() bindings { return bindings{"xml": {"http://www.w3.org/XML/1998/namespace"}} }

func (b bindings) bind(prefix, name string) { b[prefix] = append(b[prefix], name) }

func (b bindings) unbind(prefixes []string) {
	for _, prefix := range prefixes {
		b[prefix] = b[prefix][:len(b[prefix])-1]
		if len(b[prefix]) == 0 {
			delete(b, prefix)
		}
	}
}

// namespace returns what a prefix is bound to, or "".
func (b bindings) namespace(prefix string) string {
	if names := b[prefix]; len(names) > 0 {
		return names[len(names)-1]
	}
	return ""
}

// attributeNamespace differs from namespace in that no default applies.
func (b bindings) attributeNamespace(attribute xml.Name) string {
	if attribute.Space == "" {
		return ""
	}
	return b.namespace(attribute.Space)
}

// isXMLName reports whether name is an XML name without a colon.
func isXMLName(name string) bool {
	first, _ := utf8.DecodeRuneInString(name)
	return name != "" && (first == '_' || lexical.IsNameStart(first)) && nameLength(name) == len(name)
}

// isPortableXMLName also asks encoding/xml about names beyond ASCII: like many
// parsers, it knows fewer letters than the latest edition of XML.
func isPortableXMLName(name string) bool {
	if !isXMLName(name) || span(name, className) == len(name) {
		return isXMLName(name)
	}
	_, err := xml.NewDecoder(strings.NewReader("<" + name + ">")).RawToken()
	return err == nil
}

func isReservedByXML(name string) bool { return len(name) >= 3 && strings.EqualFold(name[:3], "xml") }

// declaredPrefix returns the prefix that an xmlns attribute binds.
func declaredPrefix(attribute xml.Name) (prefix string, ok bool) {
	if attribute.Space == "xmlns" {
		return attribute.Local, true
	}
	return "", attribute == xml.Name{Local: "xmlns"}
}

func qualifiedName(name xml.Name) string {
	if name.Space == "" {
		return name.Local
	}
	return name.Space + ":" + name.Local
}

// isSyntaxName reports whether a name in the RDF namespace is, or once was, part of RDF/XML's own syntax.
func isSyntaxName(local string) bool {
	switch local {
	case "RDF", "ID", "about", "parseType", "resource", "nodeID", "datatype", "annotation", "annotationNodeID", "aboutEach", "aboutEachPrefix", "bagID":
		return true
	}
	return false
}

// isStructural reports whether a name in the RDF namespace can never stand for itself as a predicate.
func isStructural(local string) bool {
	return isSyntaxName(local) || local == "li" || local == "Description"
}
