package rdfio

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/rdf"
)

// xmlScope is what an element inherits.
type xmlScope struct {
	base, language, direction string
	// isRDF12 says that an rdf:version allows triple terms and directions.
	isRDF12 bool
}

// element is a start tag as RDF/XML sees it. Its terms are made at once, while
// the window can still locate their flaws.
type element struct {
	xmlScope
	// tag is the name as written, and iri what it stands for.
	tag xml.Name
	iri string
	// syntax holds attributes such as rdf:about, by their local names.
	syntax []xml.Attr
	// properties holds the other attributes.
	properties []property
}

type property struct {
	predicate, object node
}

// rdfName returns the element's name if it is in the RDF namespace, or "".
func (e *element) rdfName() string {
	if local, ok := strings.CutPrefix(e.iri, rdfNS); ok {
		return local
	}
	return ""
}

func (e *element) attribute(name string) (value string, ok bool) {
	for _, attribute := range e.syntax {
		if attribute.Name.Local == name {
			return attribute.Value, true
		}
	}
	return "", false
}

func (e *element) remove(names ...string) {
	e.syntax = slices.DeleteFunc(e.syntax, func(a xml.Attr) bool { return slices.Contains(names, a.Name.Local) })
}

func (p *xmlParser) readElement(start xml.StartElement, outer xmlScope) (*element, error) {
	space := p.namespace(start.Name.Space)
	if space == "" {
		return nil, p.noNamespace("element", start.Name)
	}
	e := &element{xmlScope: outer, tag: start.Name, iri: space + start.Name.Local}
	for _, attribute := range start.Attr {
		switch attribute.Name {
		case xml.Name{Space: "xml", Local: "lang"}:
			e.language = attribute.Value
		case xml.Name{Space: "xml", Local: "base"}:
			// A base that does not resolve is no base, and spoils the IRIs that need one.
			e.base, _ = iri.Resolve(outer.base, attribute.Value)
			if len(e.base) > maxNamespaceBytes {
				return nil, p.fail("xml:base is over the limit of %d KiB", maxNamespaceBytes>>10)
			}
		default:
			p.readVersioning(e, attribute)
		}
	}
	size := 0
	for _, attribute := range start.Attr {
		// This is the most that its terms can take beyond its text.
		size += len(p.attributeNamespace(attribute.Name)) + len(e.base) + len(e.language)
		if size > maxDeclaredBytes {
			return nil, p.fail("written out, the attributes of <%.60s> are over the limit of %d MiB", qualifiedName(e.tag), maxDeclaredBytes>>20)
		}
		if err := p.readAttribute(e, attribute); err != nil {
			return nil, err
		}
	}
	return e, nil
}

// unqualifiedNames are the attributes that may still come without the RDF namespace.
var unqualifiedNames = []string{"ID", "about", "resource", "parseType", "type"}

func (p *xmlParser) readAttribute(e *element, attribute xml.Attr) error {
	name, space := attribute.Name, p.attributeNamespace(attribute.Name)
	switch {
	case isReservedByXML(name.Space) || name.Space == "" && isReservedByXML(name.Local), isVersioning(space, name.Local):
		return nil
	case name.Space == "" && slices.Contains(unqualifiedNames, name.Local):
		space = rdfNS
	case space == "":
		return p.noNamespace("attribute", name)
	}
	switch {
	case space == rdfNS && isStructural(name.Local):
		if _, repeated := e.attribute(name.Local); repeated {
			return p.in.errorHere("rdf:%s is given twice", name.Local)
		}
		e.syntax = append(e.syntax, attribute)
	case space == rdfNS && name.Local == "type":
		e.properties = append(e.properties, property{node{term: rdfType}, p.out.resolved(e.base, attribute.Value)})
	default:
		predicate := p.out.checked(rdf.IRI(space + name.Local))
		e.properties = append(e.properties, property{predicate, p.literal(attribute.Value, e.xmlScope)})
	}
	return nil
}

func (p *xmlParser) noNamespace(kind string, name xml.Name) error {
	if name.Space != "" {
		return p.in.errorHere("the prefix %.60q is not declared", name.Space+":")
	}
	return p.in.errorHere("the %s %.60q has no namespace, which RDF/XML requires", kind, name.Local)
}

// allowOnly refuses any syntax attribute but those named. Where says in what role the element stands.
func (p *xmlParser) allowOnly(e *element, where string, names ...string) error {
	for _, attribute := range e.syntax {
		if !slices.Contains(names, attribute.Name.Local) {
			return p.in.errorHere("rdf:%s is not allowed on <%.60s>, %s", attribute.Name.Local, qualifiedName(e.tag), where)
		}
	}
	return nil
}

// allowNoProperties is allowOnly for an element that may not have property attributes either.
func (p *xmlParser) allowNoProperties(e *element, where string, names ...string) error {
	if len(e.properties) > 0 {
		return p.in.errorHere("property attributes are not allowed on <%.60s>, %s", qualifiedName(e.tag), where)
	}
	return p.allowOnly(e, where, names...)
}

// identify returns the node that an element names with one of the given
// attributes, or the zero node if it has none of them.
func (p *xmlParser) identify(e *element, names ...string) (n node, err error) {
	found := ""
	for _, name := range names {
		value, ok := e.attribute(name)
		switch {
		case !ok:
			continue
		case found != "":
			return node{}, p.in.errorHere("rdf:%s and rdf:%s cannot be used together", found, name)
		case name != "ID" && name != "nodeID" && name != "annotationNodeID":
			n = p.out.resolved(e.base, value)
		case !isXMLName(value):
			n = p.out.flawed(fmt.Sprintf("rdf:%s must be an XML name without a colon, not %.60q", name, value))
		case name != "ID":
			n = p.out.labelled(value)
		default:
			n = p.out.resolved(e.base, "#"+value)
			err = p.claimID(n, value)
		}
		found = name
	}
	return n, err
}

// claimID refuses an rdf:ID that was used before. The triples are sound all the
// same, so a lenient parse keeps them.
func (p *xmlParser) claimID(n node, id string) error {
	if p.out.lenient || n.flaw != nil {
		return nil
	}
	if p.ids[n.term] {
		return p.in.errorHere("rdf:ID %.60q is used twice; use rdf:about to say more about a resource", id)
	}
	p.idBytes += len(n.term)
	if p.idBytes <= rememberedIDBytes {
		p.ids[n.term] = true
	}
	return nil
}
