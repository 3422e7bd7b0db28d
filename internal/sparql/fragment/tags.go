package fragment

import (
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// joinKeys returns a variable's column with one ID for all the terms that differ only in the case of a language tag.
func (p *piece) joinKeys(variable int, ids []ID) []ID {
	holds := p.kinds[variable]
	if holds != holdsObjects {
		return ids
	}
	keys := p.numbers(len(ids))
	p.table.Kinds(ids, true, keys)
	for i, id := range ids {
		kind := rdf.Kind(keys[i])
		keys[i] = id
		if id == p.unbound || kind == rdf.KindIRI || kind == rdf.KindBlank {
			continue
		}
		if term := p.spell(holds, id); rdfterm.HasTag(term) {
			keys[i] = p.intern(rdfterm.Fold(term))
		}
	}
	return keys
}
