package jsonld

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
)

// place says what becomes of the values at some place in a document. With neither
// a predicate nor a list, nothing refers to them, and only nodes give triples.
type place struct {
	// key is the property as it is written, and term its definition in the scope at hand, or nil.
	key  string
	term *term

	graph              node
	subject, predicate node
	reverse            bool
	list               *list

	// container holds what is still to be done with each value: inList, inGraph or neither.
	container container
	// mapKey is the key of the map that the values stand under, and inMap holds directly under it.
	mapKey *mapKey
	inMap  bool

	top, included bool
	// muted holds within a list that nothing refers to, which is only checked.
	muted bool
}

const floatingValue = "a value or list that belongs to no property is ignored"

func (at *place) isFloating() bool { return at.list == nil && !at.predicate.exists() }

// within returns the place for the members of a list or set object.
func (at place) within(k keyed) place {
	if at.key != "" {
		at.term = k.scope.term(at.key)
	}
	at.inMap = false
	return at
}

// element reads any JSON value.
func (r *reader) element(active *scope, at place, v value) error {
	r.current = v
	defer r.release(r.held)
	switch err := r.step(); {
	case err != nil || v.isNull():
		return err
	case v.isObject():
		return r.object(active, at, v)
	case !v.isArray():
		return r.scalar(active, at, v)
	case at.container&inList != 0 || at.list != nil:
		return r.list(active, at, v)
	}
	at.top = false
	return r.set(active, at, v)
}

// In an array of more than shortArrayBytes, up to maxRemembered plain values are remembered, and their repeats passed over.
// A repeat may be two bytes of text, but would cost the write as much as any quad.
const shortArrayBytes, maxRemembered = 256, 1024

// set reads an array whose order and repeats mean nothing.
func (r *reader) set(active *scope, at place, array value) error {
	var seen map[string]bool
	remembers := at.container == 0 && len(array.raw()) > shortArrayBytes
	for item := range array.children {
		if remembers && !item.isObject() && !item.isArray() {
			if seen[item.raw()] {
				continue
			}
			if seen == nil {
				seen = map[string]bool{}
			}
			if len(seen) < maxRemembered {
				seen[item.raw()] = true
				r.held += slotBytes
			}
		}
		if err := r.element(active, at, item); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) scalar(active *scope, at place, v value) error {
	if at.isFloating() && !at.included {
		r.notice(v, floatingValue)
		return nil
	}
	within, err := r.applyScoped(active, at.term, mode{overrides: true})
	if err != nil {
		return err
	}
	t := at.term
	if within != active {
		t = within.term(at.key)
	}
	at, err = r.enterGraph(at)
	if err != nil {
		return err
	}
	n, isNode, err := r.coerce(within, t, v, &at)
	switch {
	case err != nil:
		return err
	case isNode:
		return r.linkNode(&at, n)
	}
	return r.linkValue(&at, v, n)
}

func (r *reader) object(active *scope, at place, v value) error {
	o := object{source: v}
	if err := r.survey(&o, active, at); err != nil {
		return err
	}
	kind, err := r.kindOf(&o)
	switch {
	case err != nil || kind == kindNothing:
		return err
	case kind == kindSet:
		return r.element(o.set.scope, at.within(o.set), o.set.value)
	case at.top && o.keys == 1 && o.graph.present():
		return r.element(o.graph.scope, place{}, o.graph.value)
	case kind == kindNode && o.keys == 0 && at.isFloating():
		return nil
	}
	if at.mapKey == nil || !o.isGraph() {
		at, err = r.enterGraph(at)
		if err != nil {
			return err
		}
	}
	switch kind {
	case kindList:
		return r.list(o.list.scope, at.within(o.list), o.list.value)
	case kindValue:
		n, err := r.valueObject(&o, &at)
		if err != nil {
			return err
		}
		return r.linkValue(&at, v, n)
	}
	return r.node(&o, &at)
}

// enterGraph gives a value a graph of its own if its container asks for one, and returns the place inside.
func (r *reader) enterGraph(at place) (place, error) {
	if at.container&inGraph == 0 {
		return at, nil
	}
	name := r.nameFor(&at)
	return place{key: at.key, term: at.term, graph: name, muted: at.muted}, r.linkNode(&at, name)
}

// nameFor names a node that has no "@id".
func (r *reader) nameFor(at *place) node {
	if at.mapKey != nil && at.mapKey.id.exists() {
		return at.mapKey.id
	}
	return r.fresh(at)
}

func (r *reader) node(o *object, at *place) error {
	var subject node
	if o.id.present() {
		subject = r.resource(o.id.scope, o.id.value, toBase)
	} else {
		subject = r.nameFor(at)
	}
	slices.SortStableFunc(o.entries, compareEntries)
	for i := range o.entries {
		var err error
		switch e := &o.entries[i]; e.role {
		case asGraph:
			err = r.element(e.scope, place{graph: subject, muted: at.muted}, e.value)
		case asIncluded:
			err = r.element(e.scope, place{graph: at.graph, included: true, muted: at.muted}, e.value)
		case asType:
			err = r.types(o.typeScope, at, subject, e.value)
		default:
			err = r.property(e, place{
				key: e.key, term: e.term, graph: at.graph, subject: subject, predicate: r.predicate(e), reverse: e.role == asReverse, muted: at.muted,
			})
		}
		if err != nil {
			return err
		}
	}
	return r.linkNode(at, subject)
}

func (r *reader) types(active *scope, at *place, subject node, names value) error {
	for name := range names.items() {
		if err := r.add(at, subject, node{term: rdfType}, r.resource(active, name, toVocabulary|toBase)); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) predicate(e *entry) node {
	switch {
	case isBlank(e.iri):
		return node{flaw: e.keyPlace().errorf("a blank node cannot be a predicate")}
	case !iri.IsAbsolute(e.iri):
		return node{flaw: e.keyPlace().errorf("the key %.120q is not an absolute IRI, and the context does not define it", e.key)}
	case e.term == nil && strings.Contains(e.key, "#") && strings.Contains(e.scope.vocabulary, "#") && e.iri == e.scope.vocabulary+e.key:
		return ignored(e.keyPlace(), fmt.Sprintf(`%.120q is not an IRI, since both the "@vocab" and the key have a "#"`, e.iri))
	}
	return r.named(e.keyPlace(), e.key, e.iri)
}

// property reads the value of a property as its definition says.
func (r *reader) property(e *entry, at place) error {
	if e.term != nil {
		at.container = e.term.container & (inList | inGraph)
	}
	switch {
	case e.term != nil && e.term.datatype == "@json":
		r.current = e.value
		literal, err := r.jsonLiteral(e.value)
		if err != nil {
			return err
		}
		return r.linkValue(&at, e.value, literal)
	case e.term.has(byLanguage) && e.isObject():
		return r.languageMap(e, at)
	case e.term.has(byID|byIndex|byType) && e.isObject():
		return r.indexMap(e, at)
	case e.term.has(byID | byIndex):
		at.container = 0
	}
	return r.element(e.scope, at, e.value)
}

// linkNode makes a node a value of its place, and says of it what the key of its map says.
func (r *reader) linkNode(at *place, n node) error {
	if at.mapKey != nil && at.mapKey.predicate.exists() {
		if err := r.add(at, n, at.mapKey.predicate, at.mapKey.object); err != nil {
			return err
		}
	}
	return r.link(at, n)
}

// linkValue makes a literal a value of its place.
func (r *reader) linkValue(at *place, v value, n node) error {
	if at.mapKey != nil && at.mapKey.predicate.exists() {
		return r.invalid(v, "invalid value object", "a literal cannot take the key of its map as a type or a property")
	}
	if err := r.checkNonNode(at, v); err != nil {
		return err
	}
	return r.link(at, n)
}

// checkNonNode refuses a literal or a list where only a node can stand.
func (r *reader) checkNonNode(at *place, v value) error {
	switch {
	case at.included:
		return r.invalid(v, "invalid @included value", "only nodes can be included")
	case at.reverse:
		return r.invalid(v, "invalid reverse property value", "a literal or a list cannot be the value of a reverse property")
	case at.mapKey != nil && *at.mapKey != (mapKey{}):
		r.notice(v, "the key of a map is ignored for a literal or a list, since only a node can have an ID or a type")
	case at.isFloating():
		r.notice(v, floatingValue)
	}
	return nil
}

func (r *reader) link(at *place, n node) error {
	switch {
	case at.container&inList != 0:
		only := list{head: node{term: rdfNil}}
		if err := r.append(at, &only, n); err != nil {
			return err
		}
		return r.closeList(*at, &only)
	case at.list != nil:
		return r.append(at, at.list, n)
	case at.isFloating():
		return nil
	case at.reverse:
		return r.add(at, n, at.predicate, at.subject)
	}
	return r.add(at, at.subject, at.predicate, n)
}

// list is an RDF collection that is being written.
type list struct{ head, last node }

// list reads the members of a list. An array among them is a list itself.
func (r *reader) list(active *scope, at place, members value) error {
	if err := r.checkNonNode(&at, members); err != nil {
		return err
	}
	at.muted = at.muted || at.isFloating()
	cells := &list{head: node{term: rdfNil}}
	inner := place{key: at.key, term: at.term, graph: at.graph, list: cells, muted: at.muted}
	for item := range members.items() {
		if err := r.element(active, inner, item); err != nil {
			return err
		}
	}
	return r.closeList(at, cells)
}

func (r *reader) append(at *place, l *list, member node) error {
	cell := r.fresh(at)
	if !l.last.exists() {
		l.head = cell
	} else if err := r.add(at, l.last, node{term: rdfRest}, cell); err != nil {
		return err
	}
	l.last = cell
	return r.add(at, cell, node{term: rdfFirst}, member)
}

// closeList ends a list, and makes it a value of its place.
func (r *reader) closeList(at place, l *list) error {
	if l.last.exists() {
		if err := r.add(&at, l.last, node{term: rdfRest}, node{term: rdfNil}); err != nil {
			return err
		}
	}
	at.container = 0
	return r.link(&at, l.head)
}
