package jsonld

import (
	"fmt"
	"slices"
	"strings"
)

// object is what a survey finds in a JSON object, with the members of its "@nest" and "@reverse" objects taken in.
type object struct {
	source value
	// scope is in force for its keys. Its types are read in typeScope, which lacks the contexts that they bring.
	scope, typeScope *scope

	id, literal, language, direction, index, list, set, graph, reverse keyed
	// entries are all that gives a node triples.
	entries []entry
	// keys counts the keywords and properties that have a meaning.
	keys int
}

// keyed is a member with the scope that it is read in. The member is nil if there is none.
type keyed struct {
	*member
	scope *scope
}

func (k keyed) present() bool { return k.member != nil }

type entry struct {
	keyed
	role role
	// iri and term are those of a property. The term may be nil.
	iri  string
	term *term
}

type role uint8

const (
	asGraph role = iota
	asIncluded
	asReverse
	asType
	asProperty
)

type kind int

const (
	kindNothing kind = iota
	kindValue
	kindList
	kindSet
	kindNode
)

// survey applies the contexts that bear on an object, and sorts out its members.
func (r *reader) survey(o *object, active *scope, at place) error {
	if err := r.hold(frameBytes); err != nil {
		return err
	}
	members, err := r.sorted(o.source, compareNames)
	if err != nil {
		return err
	}
	o.typeScope, err = r.enter(active, at, members)
	if err != nil {
		return err
	}
	o.scope, err = r.applyTypes(o.typeScope, members)
	if err != nil {
		return err
	}
	return r.gather(o, o.scope, members, false)
}

// enter returns the scope within an object, but for the contexts of its types.
func (r *reader) enter(active *scope, at place, members []member) (*scope, error) {
	if active.previous != nil && !at.inMap && !isValueOrReference(active, members) {
		active = active.previous
	}
	active, err := r.applyScoped(active, at.term, mode{overrides: true})
	if err != nil {
		return nil, err
	}
	for _, m := range members {
		if m.key == "@context" {
			return r.applyEmbedded(active, m.value)
		}
	}
	return active, nil
}

func isValueOrReference(active *scope, members []member) bool {
	return len(members) == 1 && active.keyword(members[0].key) == "@id" ||
		slices.ContainsFunc(members, func(m member) bool { return active.keyword(m.key) == "@value" })
}

// applyTypes applies the contexts of an object's types, in the order of their keys and then of their names.
func (r *reader) applyTypes(outer *scope, members []member) (active *scope, err error) {
	var scoped [][2]string
	for _, m := range members {
		if outer.keyword(m.key) != "@type" {
			continue
		}
		for name := range m.items() {
			if !name.isString() {
				continue
			}
			if t := outer.term(name.text()); t != nil && t.context.exists() {
				scoped = append(scoped, [2]string{m.key, name.text()})
				if err := r.hold(2 * memberBytes); err != nil {
					return nil, err
				}
			}
		}
	}
	slices.SortFunc(scoped, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	active = outer
	for _, keyAndName := range scoped {
		active, err = r.applyScoped(active, outer.term(keyAndName[1]), mode{local: true})
		if err != nil {
			return nil, err
		}
	}
	return active, nil
}

// gather takes in the members of the object itself, or of a "@nest" or "@reverse" object within it.
func (r *reader) gather(o *object, active *scope, members []member, reversed bool) error {
	if spare := cap(o.entries) - len(o.entries); spare < len(members) {
		if err := r.hold((len(o.entries) + len(members)) * entryBytes); err != nil {
			return err
		}
		o.entries = append(make([]entry, 0, 2*len(o.entries)+len(members)), o.entries...)
	}
	nests := false
	for i := range members {
		k := keyed{&members[i], active}
		name := active.expand(k.key, toVocabulary)
		r.productive = r.productive || strings.HasPrefix(k.key, "@") || isKeyword(name)
		err := r.step()
		switch {
		case err != nil || k.key == "@context":
		case !isKeyword(name):
			err = r.gatherProperty(o, k, name, reversed)
		case isDraftKeyword(name):
			err = r.sink.Skip(k.keyPlace().errorf("%s, from the drafts of JSON-LD for triple terms, is not supported; %s", name, tripleTermAdvice))
		case reversed:
			err = r.invalid(k.keyPlace(), "invalid reverse property map", `%s has no place within "@reverse"`, name)
		case name == "@nest":
			nests = true
		default:
			err = r.gatherKeyword(o, k, name)
		}
		if err != nil {
			return err
		}
	}
	for i := 0; nests && i < len(members); i++ {
		if active.keyword(members[i].key) == "@nest" {
			if err := r.gatherNest(o, active, members[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

const tripleTermAdvice = "write such statements in Turtle, TriG or N-Quads"

func (r *reader) gatherProperty(o *object, k keyed, name string, reversed bool) error {
	if !strings.Contains(name, ":") {
		r.ignoreKey(k)
		return nil
	}
	r.productive = true
	e := entry{keyed: k, role: asProperty, iri: name, term: k.scope.term(k.key)}
	if k.isNull() && (e.term == nil || e.term.datatype != "@json") {
		return nil
	}
	if reversed != (e.term != nil && e.term.reverse) {
		e.role = asReverse
	}
	o.entries, o.keys = append(o.entries, e), o.keys+1
	if e.term != nil || len(name) == len(k.key) {
		return nil
	}
	return r.hold(len(name))
}

// ignoreKey gives notice of a key that is no property, unless the context defines it as null to that end.
func (r *reader) ignoreKey(k keyed) {
	if k.isNull() || len(r.notices) == maxNotices || k.scope.term(k.key) != nil {
		return
	}
	cause := "the context does not define it"
	if isReserved(k.key) {
		cause = "it looks like a keyword"
	}
	r.notice(k.keyPlace(), fmt.Sprintf("the key %.60q is ignored, since %s", k.key, cause))
}

func (r *reader) gatherKeyword(o *object, k keyed, keyword string) error {
	var slot *keyed
	switch keyword {
	case "@type":
		o.entries = append(o.entries, entry{keyed: k, role: asType})
	case "@included":
		o.entries = append(o.entries, entry{keyed: k, role: asIncluded})
	case "@graph":
		o.entries, slot = append(o.entries, entry{keyed: k, role: asGraph}), &o.graph
	case "@id":
		slot = &o.id
	case "@value":
		slot = &o.literal
	case "@language":
		slot = &o.language
	case "@direction":
		slot = &o.direction
	case "@index":
		slot = &o.index
	case "@list":
		slot = &o.list
	case "@set":
		slot = &o.set
	case "@reverse":
		slot = &o.reverse
	default:
		r.notice(k.keyPlace(), keyword+" means nothing outside a context, and is ignored")
		return nil
	}
	if slot != nil {
		if slot.present() {
			return r.invalid(k.keyPlace(), "colliding keywords", "%.60q and %.60q both stand for %s", slot.key, k.key, keyword)
		}
		*slot = k
	}
	o.keys++
	if err := r.checkKeyword(*k.member, keyword); err != nil || keyword != "@reverse" {
		return err
	}
	members, err := r.sorted(k.value, compareNames)
	if err != nil {
		return err
	}
	within, err := r.enter(k.scope, place{}, members)
	if err != nil {
		return err
	}
	return r.gather(o, within, members, true)
}

// checkKeyword checks the JSON type of a keyword's value.
func (r *reader) checkKeyword(m member, keyword string) (err error) {
	switch {
	case keyword == "@id" && m.isObject():
		return r.invalid(m.value, "invalid @id value", "an object as %.60q, the embedded node of JSON-LD-star, is not supported; %s", m.key, tripleTermAdvice)
	case (keyword == "@id" || keyword == "@index") && !m.isString():
		return r.mistyped(m, "invalid "+keyword+" value", "a string")
	case keyword == "@reverse" && !m.isObject():
		return r.mistyped(m, "invalid @reverse value", "an object")
	case keyword == "@language":
		_, err = r.optionalText(m, "invalid language-tagged string")
	case keyword == "@direction":
		_, err = r.directionOf(m)
	case keyword == "@type":
		for name := range m.items() {
			if !name.isString() {
				return r.mistyped(member{key: m.key, value: name}, "invalid type value", "a string or an array of strings")
			}
		}
	}
	return err
}

func (r *reader) gatherNest(o *object, active *scope, nest member) error {
	active, err := r.applyScoped(active, active.term(nest.key), mode{overrides: true})
	if err != nil {
		return err
	}
	for nested := range nest.items() {
		if !nested.isObject() {
			return r.mistyped(member{key: nest.key, value: nested}, "invalid @nest value", "an object")
		}
		members, err := r.sorted(nested, compareNames)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(members, func(m member) bool { return active.keyword(m.key) == "@value" }) {
			return r.invalid(nested, "invalid @nest value", "%.60q holds properties, not a value", nest.key)
		}
		if err := r.gather(o, active, members, false); err != nil {
			return err
		}
	}
	return nil
}

// count returns how many of some keywords are present.
func count(keywords ...keyed) (n int) {
	for _, k := range keywords {
		if k.present() {
			n++
		}
	}
	return n
}

// kindOf also checks that an object has no keys that its kind forbids.
func (r *reader) kindOf(o *object) (kind, error) {
	switch {
	case o.literal.present():
		return r.checkValue(o)
	case o.list.present() || o.set.present():
		if o.keys > 1+count(o.index) {
			return 0, r.invalid(o.source, "invalid set or list object", `only "@index" may stand beside "@list" or "@set"`)
		}
		if o.list.present() {
			return kindList, nil
		}
		return kindSet, nil
	case o.language.present() || o.direction.present():
		r.notice(o.source, `"@language" and "@direction" are ignored in an object without "@value"`)
		if o.keys == 1 && o.language.present() {
			return kindNothing, nil
		}
	}
	return kindNode, nil
}

// isGraph holds for an object that is a graph and says nothing else.
func (o *object) isGraph() bool { return o.graph.present() && o.keys == count(o.graph, o.id, o.index) }

// datatype returns the type of a value object, as it is written and expanded.
func (o *object) datatype() (written value, expanded string) {
	if len(o.entries) == 0 || !o.entries[0].isString() {
		return value{}, ""
	}
	written = o.entries[0].value
	return written, o.typeScope.expand(written.text(), toVocabulary|toBase)
}

func (r *reader) checkValue(o *object) (kind, error) {
	typed := len(o.entries) > 0
	if o.keys > count(o.literal, o.language, o.direction, o.index)+min(1, len(o.entries)) || typed && o.entries[0].role != asType {
		return 0, r.invalid(o.source, "invalid value object", `only "@type", "@language", "@direction" and "@index" may stand beside "@value"`)
	}
	tagged := o.language.present() && !o.language.isNull()
	if typed && (tagged || o.direction.present() && !o.direction.isNull()) {
		return 0, r.invalid(o.source, "invalid value object", "a value with a type cannot have a language or a direction")
	}
	switch _, datatype := o.datatype(); {
	case datatype == "@json":
	case o.literal.isObject() || o.literal.isArray():
		return 0, r.mistyped(*o.literal.member, "invalid value object value", "a string, a number or a boolean")
	case o.literal.isNull():
		return kindNothing, nil
	case tagged && !o.literal.isString():
		return 0, r.mistyped(*o.literal.member, "invalid language-tagged value", "a string if it has a language")
	case typed && (datatype == "" || isBlank(datatype)):
		return 0, r.mistyped(*o.entries[0].member, "invalid typed value", "one IRI")
	}
	return kindValue, nil
}
