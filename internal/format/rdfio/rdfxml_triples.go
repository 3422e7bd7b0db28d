package rdfio

import (
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file reads what RDF 1.2 has added to RDF/XML: triple terms, annotations and base directions.

const itsNS = "http://www.w3.org/2005/11/its"

// readVersioning notes an rdf:version or its:dir in the element's scope.
func (p *xmlParser) readVersioning(e *element, attribute xml.Attr) {
	switch space, local := p.attributeNamespace(attribute.Name), attribute.Name.Local; {
	case space == rdfNS && local == "version":
		e.isRDF12 = attribute.Value != "1.1" && attribute.Value != ""
	case space == itsNS && local == "dir":
		e.direction = attribute.Value
	}
}

// isVersioning reports whether an attribute says how to read the document, and so is no property.
func isVersioning(space, local string) bool {
	return space == rdfNS && local == "version" || space == itsNS && (local == "dir" || local == "version")
}

// literal returns the node for a string with the language and direction in scope.
func (p *xmlParser) literal(text string, scope xmlScope) node {
	n := p.out.tagged(text, scope.language)
	switch {
	case n.flaw != nil || scope.direction == "" || scope.language == "":
		return n
	case !scope.isRDF12:
		p.ignore("its:dir")
		return n
	case !lexical.IsDirection(scope.direction):
		return p.out.flawed(fmt.Sprintf("its:dir must be ltr or rtl, not %.60q", scope.direction))
	}
	return node{term: rdf.DirLangLiteral(text, scope.language, scope.direction)}
}

// add passes a triple on, unless it lies inside a triple term, which only quotes it.
func (p *xmlParser) add(subject, predicate, object node) error {
	if p.quoted == nil {
		return p.out.add(subject, predicate, object, node{})
	}
	if *p.quoted != (node{}) {
		return p.in.errorHere(`rdf:parseType="Triple" holds more than one triple`)
	}
	*p.quoted = p.out.triple(subject, predicate, object)
	return nil
}

// tripleValue reads the content of a property element with rdf:parseType="Triple".
func (p *xmlParser) tripleValue(e *element) (triple node, err error) {
	outer := p.quoted
	p.quoted = &triple
	defer func() { p.quoted = outer }()
	text, start, err := p.text()
	if err != nil {
		return node{}, err
	}
	if start != nil && strings.Trim(string(text), xmlWhitespace) == "" {
		child, err := p.readElement(*start, e.xmlScope)
		if err == nil {
			_, err = p.node(child)
		}
		if err == nil {
			err = p.end(e, "a triple term is one node element")
		}
		if err != nil {
			return node{}, err
		}
	}
	if triple == (node{}) {
		return node{}, p.in.errorHere(`rdf:parseType="Triple" must hold a node element with exactly one property`)
	}
	return triple, nil
}

// ignoreTriple passes over a triple term in a document that does not announce RDF 1.2.
func (p *xmlParser) ignoreTriple() error {
	p.ignore(`rdf:parseType="Triple"`)
	return p.skipTo(len(p.open) - 1)
}

// ignore reports the first use of an attribute that needs an rdf:version and has none.
func (p *xmlParser) ignore(attribute string) {
	if !p.ignored[attribute] {
		p.ignored[attribute] = true
		p.out.notice(p.in.errorHere(`%s is ignored here and below, as RDF/XML specifies; to keep it, add rdf:version="1.2" to the root element`, attribute))
	}
}

// takeReifier returns the node that a property element's annotation names, or the zero node. It removes the attribute,
// which every kind of property element may have.
func (p *xmlParser) takeReifier(e *element) (node, error) {
	reifier, err := p.identify(e, "annotation", "annotationNodeID")
	if reifier != (node{}) {
		e.remove("annotation", "annotationNodeID")
	}
	return reifier, err
}

func (p *xmlParser) annotate(reifier, subject, predicate, object node) error {
	return p.add(reifier, node{term: rdfterm.Reifies}, p.out.triple(subject, predicate, object))
}
