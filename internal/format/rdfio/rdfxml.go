package rdfio

import (
	"bytes"
	"encoding/xml"
	"strconv"

	"github.com/triplemesh/triplemesh/rdf"
)

const xmlWhitespace = " \t\r\n"

// xmlParser reads RDF/XML, in which node elements and property elements
// alternate. Its methods are called just after a start tag, and read through
// the end tag. A lenient parse skips an element that breaks RDF's grammar, but
// cannot go on where the XML itself is malformed.
type xmlParser struct {
	*xmlScanner
	out     *sink
	ids     map[rdf.Term]bool
	idBytes int
	// quoted is nil except inside a triple term, whose one triple it takes.
	quoted *node
	// ignored has what has been reported to have no effect.
	ignored map[string]bool
}

func parseRDFXML(in *window, out *sink, base string) error {
	p := xmlParser{xmlScanner: newXMLScanner(in, out.lenient), out: out, ids: map[rdf.Term]bool{}, ignored: map[string]bool{}}
	roots := 0
	return p.children(xmlScope{base: base}, func(root *element) error {
		roots++
		if roots > 1 {
			return p.fail("malformed XML: a second root element follows the first")
		}
		if root.rdfName() != "RDF" {
			return p.looseNode(root)
		}
		// Attributes such as xsi:schemaLocation are common here, and have no subject.
		if err := p.allowOnly(root, "the root"); err != nil {
			return err
		}
		return p.children(root.xmlScope, p.looseNode)
	})
}

// children calls read for each child of the open element, or of the document.
func (p *xmlParser) children(scope xmlScope, read func(*element) error) error {
	for depth := len(p.open); ; {
		token, err := p.next()
		switch t := token.(type) {
		case nil, xml.EndElement:
			if err == nil {
				return p.out.err
			}
		case xml.CharData:
			err = p.refuseText(t)
		case xml.StartElement:
			var child *element
			if err == nil {
				child, err = p.readElement(t, scope)
			}
			if err == nil {
				err = read(child)
			}
		}
		if err != nil && p.quoted != nil {
			// What is left of a triple term would be another term, so the fault costs all of it.
			return err
		}
		if err != nil {
			if err := p.skipChild(err, depth); err != nil {
				return err
			}
		}
	}
}

func (p *xmlParser) refuseText(text []byte) error {
	text = bytes.Trim(text, xmlWhitespace)
	if len(text) == 0 {
		return nil
	}
	written := []byte(p.in.text[p.in.start:p.in.end])
	p.in.start += len(written) - len(bytes.TrimLeft(written, xmlWhitespace))
	return p.in.errorHere("expected an element, found the text %.40q", text)
}

// skipChild reports the fault in a child of the element at depth, and moves past that child.
func (p *xmlParser) skipChild(err error, depth int) error {
	fault, err := p.out.skippable(err)
	if err != nil {
		return err
	}
	if err := p.skipTo(depth); err != nil {
		return err
	}
	return p.out.skipThrough(fault, p.in.line())
}

func (p *xmlParser) looseNode(e *element) error {
	_, err := p.node(e)
	return err
}

func (p *xmlParser) node(e *element) (node, error) {
	name := e.rdfName()
	if isSyntaxName(name) || name == "li" {
		return node{}, p.in.errorHere("rdf:%s cannot be a node element", name)
	}
	if err := p.allowOnly(e, "a node element", "ID", "about", "nodeID"); err != nil {
		return node{}, err
	}
	subject, err := p.identify(e, "ID", "about", "nodeID")
	if err != nil {
		return node{}, err
	}
	if subject == (node{}) {
		subject = p.out.fresh()
	}
	if name != "Description" {
		e.properties = append(e.properties, property{node{term: rdfType}, p.out.checked(rdf.IRI(e.iri))})
	}
	if err := p.describe(subject, e.properties...); err != nil {
		return node{}, err
	}
	return subject, p.properties(subject, e.xmlScope)
}

func (p *xmlParser) describe(subject node, properties ...property) error {
	for _, property := range properties {
		if err := p.add(subject, property.predicate, property.object); err != nil {
			return err
		}
	}
	return nil
}

func (p *xmlParser) properties(subject node, scope xmlScope) error {
	members := 0
	return p.children(scope, func(e *element) error {
		switch name := e.rdfName(); {
		case name == "li":
			members++
			e.iri = rdfNS + "_" + strconv.Itoa(members)
		case isStructural(name):
			return p.in.errorHere("rdf:%s cannot be a property element", name)
		}
		return p.property(subject, e)
	})
}

func (p *xmlParser) property(subject node, e *element) error {
	predicate := p.out.checked(rdf.IRI(e.iri))
	statement, err := p.identify(e, "ID")
	if err != nil {
		return err
	}
	reifier, err := p.takeReifier(e)
	if err != nil {
		return err
	}
	var object node
	switch parseType, isParsed := e.attribute("parseType"); {
	case parseType == "Triple" && !e.isRDF12:
		return p.ignoreTriple()
	case isParsed:
		object, err = p.parsedValue(e, parseType)
	default:
		object, err = p.value(e)
	}
	if err == nil {
		err = p.add(subject, predicate, object)
	}
	if err == nil && reifier != (node{}) {
		err = p.annotate(reifier, subject, predicate, object)
	}
	if err != nil || statement == (node{}) {
		return err
	}
	return p.describe(statement,
		property{node{term: rdfType}, node{term: rdfStatement}},
		property{node{term: rdfSubject}, subject},
		property{node{term: rdfPredicate}, predicate},
		property{node{term: rdfObject}, object})
}

// parsedValue reads the value of a property element that has rdf:parseType.
func (p *xmlParser) parsedValue(e *element, parseType string) (node, error) {
	if err := p.allowNoProperties(e, "which has rdf:parseType", "ID", "parseType"); err != nil {
		return node{}, err
	}
	switch parseType {
	case "Resource":
		object := p.out.fresh()
		return object, p.properties(object, e.xmlScope)
	case "Triple":
		return p.tripleValue(e)
	case "Collection":
		members := p.out.newList(node{})
		if err := p.children(e.xmlScope, func(child *element) error {
			if p.quoted != nil {
				return p.in.errorHere("a triple term cannot hold a collection")
			}
			member, err := p.node(child)
			if err != nil {
				return err
			}
			return members.append(member)
		}); err != nil {
			return node{}, err
		}
		return members.close()
	default:
		text, err := p.literalContent()
		if err != nil {
			return node{}, err
		}
		return p.out.typed(text, node{term: rdfXMLLiteral}), nil
	}
}

// value reads the value of any other property element: a resource given by
// attributes, a literal, or a node element.
func (p *xmlParser) value(e *element) (node, error) {
	resource, err := p.identify(e, "resource", "nodeID")
	if err != nil {
		return node{}, err
	}
	if resource != (node{}) || len(e.properties) > 0 {
		return p.attributeValue(e, resource)
	}
	if err := p.allowOnly(e, "a property element", "ID", "datatype"); err != nil {
		return node{}, err
	}
	var datatype node
	if ref, ok := e.attribute("datatype"); ok {
		datatype = p.out.resolved(e.base, ref)
	}
	text, child, err := p.text()
	switch {
	case err != nil:
		return node{}, err
	case child != nil:
		return p.nodeValue(e, text, *child)
	case datatype != node{}:
		return p.out.typed(string(text), datatype), nil
	default:
		return p.literal(string(text), e.xmlScope), nil
	}
}

func (p *xmlParser) attributeValue(e *element, resource node) (node, error) {
	if err := p.allowOnly(e, "whose value is a resource", "ID", "resource", "nodeID"); err != nil {
		return node{}, err
	}
	if err := p.end(e, "its attributes give its value, so it must be empty"); err != nil {
		return node{}, err
	}
	if resource == (node{}) {
		resource = p.out.fresh()
	}
	return resource, p.describe(resource, e.properties...)
}

func (p *xmlParser) nodeValue(e *element, textBefore []byte, start xml.StartElement) (node, error) {
	if len(bytes.Trim(textBefore, xmlWhitespace)) > 0 {
		return node{}, p.in.errorHere(`<%.60s> mixes text and elements; for markup, add rdf:parseType="Literal"`, qualifiedName(e.tag))
	}
	if err := p.allowOnly(e, "which holds an element", "ID"); err != nil {
		return node{}, err
	}
	child, err := p.readElement(start, e.xmlScope)
	if err != nil {
		return node{}, err
	}
	object, err := p.node(child)
	if err != nil {
		return node{}, err
	}
	return object, p.end(e, "a property element holds one node element at most")
}

// end reads an element's end tag. Why says why nothing else may come.
func (p *xmlParser) end(e *element, why string) error {
	text, child, err := p.text()
	if err == nil && (child != nil || len(bytes.Trim(text, xmlWhitespace)) > 0) {
		return p.in.errorHere("unexpected content in <%.60s>: %s", qualifiedName(e.tag), why)
	}
	return err
}

// text reads through the next tag, and returns the text before it, and the tag if it starts a child.
func (p *xmlParser) text() (text []byte, child *xml.StartElement, err error) {
	for len(text) <= maxTokenBytes {
		token, err := p.next()
		if err != nil {
			return nil, nil, err
		}
		switch t := token.(type) {
		case xml.CharData:
			text = append(text, t...)
		case xml.StartElement:
			return text, &t, nil
		case xml.EndElement:
			return text, nil, nil
		}
	}
	return nil, nil, p.fail("the text is over the limit of %d MiB", maxTokenBytes>>20)
}
