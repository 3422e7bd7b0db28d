package jsonld

// mapKey is what a key of an index, ID or type map says of the nodes under it.
type mapKey struct {
	// id names those that have no name of their own.
	id node
	// predicate and object are said of each.
	predicate, object node
}

func (r *reader) languageMap(e *entry, at place) error {
	defer r.release(r.held)
	members, err := r.sorted(e.value, compareNames)
	if err != nil {
		return err
	}
	_, direction := e.scope.languageOf(e.term)
	for _, m := range members {
		language := m.key
		if e.scope.keyword(m.key) == "@none" {
			language = ""
		}
		for item := range m.items() {
			if item.isNull() {
				continue
			}
			if !item.isString() {
				return r.mistyped(member{key: m.key, value: item}, "invalid language map value", "a string")
			}
			r.current = item
			literal, err := r.tagged(&at, item, m.keyPlace(), language, direction)
			if err != nil {
				return err
			}
			if err := r.linkValue(&at, item, literal); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *reader) indexMap(e *entry, at place) error {
	defer r.release(r.held)
	members, err := r.sorted(e.value, compareNames)
	if err != nil {
		return err
	}
	for _, m := range members {
		if err := r.indexed(e, at, m); err != nil {
			return err
		}
	}
	return nil
}

// indexed reads the values under one key of an index, ID or type map.
func (r *reader) indexed(e *entry, at place, m member) (err error) {
	defer r.release(r.held)
	r.current = m.keyPlace()
	within := e.scope
	if e.term.has(byID|byType) && within.previous != nil {
		within = within.previous
	}
	if e.term.has(byType) {
		within, err = r.applyScoped(within, within.term(m.key), mode{local: true})
		if err != nil {
			return err
		}
	}
	var key mapKey
	switch {
	case e.scope.keyword(m.key) == "@none":
	case e.term.has(byID):
		key.id = r.resource(e.scope, m.keyPlace(), toBase)
	case e.term.has(byType):
		key.predicate, key.object = node{term: rdfType}, r.resource(e.scope, m.keyPlace(), toVocabulary|toBase)
	case e.term.index != "":
		key.predicate = r.predicate(&entry{
			keyed: keyed{&member{key: e.term.index, keyAt: e.keyAt, value: e.value}, e.scope},
			iri:   e.scope.expand(e.term.index, toVocabulary),
		})
		key.object, _, err = r.coerce(e.scope, e.scope.term(e.term.index), m.keyPlace(), &at)
		if err != nil {
			return err
		}
	}
	at.term, at.mapKey, at.inMap = within.term(e.key), &key, true
	return r.element(within, at, m.value)
}
