package jsonld

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
)

// term is the definition of a term.
type term struct {
	// iri is an IRI, a blank node or a keyword. It is "" for a term that stands for nothing.
	iri string
	// datatype is an IRI, "@id", "@vocab", "@json", "@none" or "".
	datatype string
	// index is the property that the keys of an index map are values of.
	index   string
	nest    string
	context value

	// language and direction replace the scope's if hasLanguage and hasDirection say so.
	language, direction       string
	hasLanguage, hasDirection bool

	container                    container
	reverse, isPrefix, protected bool
}

// container is a set of the keywords that "@container" takes.
type container uint8

const (
	inList container = 1 << iota
	inSet
	inGraph
	byID
	byIndex
	byLanguage
	byType
)

var containers = map[string]container{
	"@list": inList, "@set": inSet, "@graph": inGraph, "@id": byID, "@index": byIndex, "@language": byLanguage, "@type": byType,
}

// has reports whether there is a term, and it has any of some containers.
func (t *term) has(c container) bool { return t != nil && t.container&c != 0 }

func (c container) isValid() bool {
	switch c &^ inSet {
	case 0, inGraph, byID, byIndex, byLanguage, byType, inGraph | byID, inGraph | byIndex:
		return true
	}
	return c == inList
}

// definer makes the terms of one context, each after those that it depends on.
type definer struct {
	*reader
	scope    *scope
	mode     mode
	protects bool

	names   []string
	pending map[string]member
	// begun is true for a term that is done, and false for one that waits for others.
	begun map[string]bool
	depth int
}

// expand is scope.expand for a name that may use terms of the same context.
func (d *definer) expand(name string) (string, error) {
	if looksLikeKeyword(name) {
		return d.scope.expand(name, toVocabulary), nil
	}
	if err := d.define(name); err != nil {
		return "", err
	}
	if prefix, _, ok := splitCompact(name); ok && d.scope.term(name) == nil {
		if err := d.define(prefix); err != nil {
			return "", err
		}
	}
	return d.scope.expand(name, toVocabulary), nil
}

// define is the specification's "create term definition". It does nothing for a name that the context lacks.
func (d *definer) define(name string) error {
	m, ok := d.pending[name]
	done, begun := d.begun[name]
	switch {
	case !ok || done || isReserved(name) || isDraftKeyword(name):
		return nil
	case begun:
		return d.invalid(m.keyPlace(), "cyclic IRI mapping", "%.60q is defined in terms of itself", name)
	case name == "":
		return d.invalid(m.keyPlace(), "invalid term definition", "a term cannot be empty")
	case isKeyword(name) && !isTypeSetting(m):
		return d.invalid(m.keyPlace(), "keyword redefinition", "%s cannot be defined as a term", name)
	case d.depth == maxDepth:
		return d.errorAt(m.keyPlace(), "terms are defined by one another more than %d deep", maxDepth)
	}
	previous := d.scope.term(name)
	d.begun[name], d.scope.terms.own[name] = false, nil
	d.depth++
	t, err := d.read(m)
	d.depth--
	if err != nil {
		return err
	}
	switch wasProtected := previous != nil && previous.protected; {
	case t == nil:
		t = previous
	case wasProtected && !d.mode.overrides:
		if !d.same(*t, *previous) {
			return d.invalid(m.keyPlace(), "protected term redefinition", "%.60q is protected by an earlier context", name)
		}
		t = previous
	case wasProtected && !t.protected:
		d.scope.protected--
	case !wasProtected && t.protected:
		d.scope.protected++
	}
	d.begun[name], d.scope.terms.own[name] = true, t
	return d.build(termBytes)
}

// isTypeSetting holds for the one definition that a keyword may have.
func isTypeSetting(m member) (ok bool) {
	if m.key != "@type" || !m.isObject() {
		return false
	}
	for detail := range m.members {
		ok = detail.key == "@protected" || detail.key == "@container" && detail.is("@set")
		if !ok {
			break
		}
	}
	return ok
}

// same compares two definitions, but for their protection.
func (d *definer) same(a, b term) bool {
	if a.context.exists() && b.context.exists() && d.sameJSON(a.context, b.context) {
		a.context = b.context
	}
	a.protected = b.protected
	return a == b
}

// details are the members of a term's definition.
type details struct {
	id, reverse, datatype, container, index, context, language, direction, nest, prefix, protected member
}

func (d *definer) detailsOf(m member) (all details, err error) {
	if m.isNull() || m.isString() {
		return details{id: m}, nil
	}
	if !m.isObject() {
		return all, d.mistyped(m, "invalid term definition", "a string, an object or null")
	}
	for detail := range m.members {
		switch detail.key {
		case "@id":
			all.id = detail
		case "@reverse":
			all.reverse = detail
		case "@type":
			all.datatype = detail
		case "@container":
			all.container = detail
		case "@index":
			all.index = detail
		case "@context":
			all.context = detail
		case "@language":
			all.language = detail
		case "@direction":
			all.direction = detail
		case "@nest":
			all.nest = detail
		case "@prefix":
			all.prefix = detail
		case "@protected":
			all.protected = detail
		default:
			return all, d.invalid(detail.keyPlace(), "invalid term definition", "%.60q has no place in the definition of %.60q", detail.key, m.key)
		}
	}
	return all, nil
}

// read returns nil for a definition that is to be ignored.
func (d *definer) read(m member) (*term, error) {
	all, err := d.detailsOf(m)
	if err != nil {
		return nil, err
	}
	t := &term{protected: d.protects, context: all.context.value}
	if err := d.readDatatype(t, all.datatype); err != nil {
		return nil, err
	}
	target := all.id
	if all.reverse.exists() {
		if all.id.exists() || all.nest.exists() {
			return nil, d.invalid(m.value, "invalid reverse property", `"@reverse" cannot stand beside "@id" or "@nest"`)
		}
		target, t.reverse = all.reverse, true
	}
	switch {
	case target.isString() && isReserved(target.text()):
		return nil, nil
	case !target.exists() || !t.reverse && target.is(m.key):
		t.iri, err = d.impliedIRI(m)
	case t.reverse || !target.isNull():
		err = d.readIRI(t, m, target)
	}
	if err != nil {
		return nil, err
	}
	if err := d.keepIRI(m.value, t.iri); err != nil {
		return nil, err
	}
	if err := d.readContainer(t, all); err != nil {
		return nil, err
	}
	if err := d.readFlags(t, m.key, all); err != nil {
		return nil, err
	}
	return t, d.readLanguage(t, all)
}

func (d *definer) readDatatype(t *term, datatype member) (err error) {
	if !datatype.exists() {
		return nil
	}
	if datatype.isString() {
		t.datatype, err = d.expand(datatype.text())
	}
	switch t.datatype {
	case "@id", "@vocab", "@json", "@none":
	default:
		if err == nil && !iri.IsAbsolute(t.datatype) {
			err = d.mistyped(datatype, "invalid type mapping", "an IRI, @id, @vocab, @json or @none")
		}
	}
	if err != nil {
		return err
	}
	return d.keepIRI(datatype.value, t.datatype)
}

// readIRI reads what the definition says that the term stands for.
func (d *definer) readIRI(t *term, m, target member) (err error) {
	if target.isString() {
		t.iri, err = d.expand(target.text())
	}
	switch {
	case err != nil:
		return err
	case !isResource(t.iri) && (t.reverse || !isKeyword(t.iri)):
		return d.invalid(target.value, "invalid IRI mapping", "%.60q must stand for an absolute IRI, not %s", m.key, target.describe())
	case t.iri == "@context":
		return d.invalid(target.value, "invalid keyword alias", `"@context" cannot have an alias`)
	case t.reverse:
		return nil
	case !strings.ContainsAny(m.key, ":/"):
		t.isPrefix = m.isString() && (isBlank(t.iri) || strings.ContainsAny(t.iri[len(t.iri)-1:], ":/?#[]@"))
		return nil
	case !strings.Contains(m.key, "/") && !strings.Contains(strings.TrimSuffix(m.key[1:], ":"), ":"):
		return nil
	}
	d.begun[m.key] = true
	own, err := d.expand(m.key)
	if err == nil && own != t.iri {
		err = d.invalid(target.value, "invalid IRI mapping", "the term %.120q is an IRI itself, and cannot stand for another", m.key)
	}
	return err
}

// impliedIRI returns what a term stands for if its definition does not say.
func (d *definer) impliedIRI(m member) (string, error) {
	name := m.key
	if prefix, suffix, ok := splitCompact(name); ok {
		if err := d.define(prefix); err != nil {
			return "", err
		}
		if t := d.scope.term(prefix); t != nil && t.iri != "" {
			return t.iri + suffix, nil
		}
	}
	switch {
	case name == "@type" || strings.Contains(name[1:], ":"):
		return name, nil
	case d.scope.vocabulary == "":
		return "", d.invalid(m.keyPlace(), "invalid IRI mapping", `%.60q needs an "@id", or the context a "@vocab"`, name)
	}
	return d.scope.vocabulary + name, nil
}

func (d *definer) readContainer(t *term, all details) error {
	if all.container.exists() && !all.container.isNull() {
		known := true
		for item := range all.container.items() {
			known = known && item.isString() && containers[item.text()] != 0
			if known {
				t.container |= containers[item.text()]
			}
		}
		switch {
		case t.reverse && (!known || t.container&^(inSet|byIndex) != 0):
			return d.mistyped(all.container, "invalid reverse property", "@set or @index for a reverse property")
		case !known || !t.container.isValid():
			return d.invalid(all.container.value, "invalid container mapping", "%.60s is not a container", all.container.raw())
		}
	}
	if t.has(byType) && t.datatype == "" {
		t.datatype = "@id"
	}
	if t.has(byType) && t.datatype != "@id" && t.datatype != "@vocab" {
		return d.mistyped(all.datatype, "invalid type mapping", "@id or @vocab for a type map")
	}
	if !all.index.exists() {
		return nil
	}
	if !t.has(byIndex) {
		return d.invalid(all.index.keyPlace(), "invalid term definition", `"@index" needs a container of @index`)
	}
	if all.index.isString() {
		t.index = all.index.text()
	}
	property, err := d.expand(t.index)
	if err == nil && (t.index == "" || !iri.IsAbsolute(property)) {
		err = d.mistyped(all.index, "invalid term definition", "a property")
	}
	return err
}

func (d *definer) readFlags(t *term, name string, all details) (err error) {
	if all.nest.exists() {
		if !all.nest.isString() || isKeyword(all.nest.text()) && !all.nest.is("@nest") {
			return d.mistyped(all.nest, "invalid @nest value", "a term or @nest")
		}
		t.nest = all.nest.text()
	}
	if all.prefix.exists() {
		t.isPrefix, err = d.flag(all.prefix)
		if err == nil && (strings.ContainsAny(name, ":/") || t.isPrefix && isKeyword(t.iri)) {
			err = d.invalid(all.prefix.keyPlace(), "invalid term definition", "%.60q cannot be a prefix", name)
		}
	}
	if all.protected.exists() && err == nil {
		t.protected, err = d.flag(all.protected)
	}
	return err
}

func (d *definer) readLanguage(t *term, all details) (err error) {
	if all.datatype.exists() {
		return nil
	}
	t.hasLanguage, t.hasDirection = all.language.exists(), all.direction.exists()
	if t.hasLanguage {
		t.language, err = d.optionalText(all.language, "invalid language mapping")
	}
	if t.hasDirection && err == nil {
		t.direction, err = d.directionOf(all.direction)
	}
	return err
}
