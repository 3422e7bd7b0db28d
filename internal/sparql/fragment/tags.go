package fragment

import (
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// joinKeys returns a variable's columns in two relations, with one ID for the terms that differ only in the case of a language tag.
// Spelling a term is dear, so that is done only for the subjects that both sides have. The keys of the others are void.
func (p *piece) joinKeys(variable int, left, right *relation) (leftKeys, rightKeys []ID) {
	leftIDs, rightIDs := left.columns[variable], right.columns[variable]
	if p.kinds[variable] != holdsObjects {
		return leftIDs, rightIDs
	}
	leftKeys, rightKeys = p.numbers(len(leftIDs)), p.numbers(len(rightIDs))
	p.table.Kinds(leftIDs, true, leftKeys)
	p.table.Kinds(rightIDs, true, rightKeys)
	eachCommonRow(left.rows, right.rows, func(a, b Range) {
		p.fold(leftIDs[a.Lo:a.Hi], leftKeys[a.Lo:a.Hi])
		p.fold(rightIDs[b.Lo:b.Hi], rightKeys[b.Lo:b.Hi])
	})
	return leftKeys, rightKeys
}

// fold replaces the kinds of some objects by their keys.
func (p *piece) fold(ids, kinds []ID) {
	for i, id := range ids {
		kind := rdf.Kind(kinds[i])
		kinds[i] = id
		if id == p.unbound || kind == rdf.KindIRI || kind == rdf.KindBlank {
			continue
		}
		if term := p.spell(holdsObjects, id); rdfterm.HasTag(term) {
			kinds[i] = p.intern(rdfterm.Fold(term))
		}
	}
}
