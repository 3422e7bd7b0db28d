package jsonld

import (
	"cmp"
	"slices"
	"strings"
)

// Unlabelled nodes are numbered as they are met, and stored data has those numbers: were
// the order of visits to change, putting a document again would add triples. So keys are
// visited in the order of compareNames, and a node's properties in that of compareEntries.

// compareNames orders by bytes, except that capitals and some signs sort with "q".
func compareNames(a, b string) int {
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			return cmp.Compare(rank(a[i]), rank(b[i]))
		}
	}
	return cmp.Compare(len(a), len(b))
}

func rank(c byte) int {
	if c <= ' ' || 'A' <= c && c <= 'Z' || strings.IndexByte("q!%'()*<>\"{}|^`\\", c) >= 0 {
		return 'q'<<8 | int(c)
	}
	return int(c) << 8
}

func compareEntries(a, b entry) int {
	if a.role != b.role {
		return cmp.Compare(a.role, b.role)
	}
	return compareNames(a.iri, b.iri)
}

// sorted returns an object's members in an order. Of those with the same key it keeps the last.
func (r *reader) sorted(object value, compare func(a, b string) int) ([]member, error) {
	count := 0
	for range object.children {
		count++
	}
	if err := r.hold(count / 2 * memberBytes); err != nil {
		return nil, err
	}
	members := make([]member, 0, count/2)
	for m := range object.members {
		members = append(members, m)
	}
	slices.SortFunc(members, func(a, b member) int { return cmp.Or(compare(a.key, b.key), cmp.Compare(a.at, b.at)) })
	kept := members[:0]
	for i, m := range members {
		if i+1 == len(members) || members[i+1].key != m.key {
			kept = append(kept, m)
		} else if err := r.repeated(m, members[i+1]); err != nil {
			return nil, err
		}
	}
	return kept, nil
}

// repeated reports a key of the document that hides another, unless both say the same.
func (r *reader) repeated(earlier, later member) error {
	if later.document != r.document || earlier.raw() == later.raw() {
		return nil
	}
	return r.sink.Skip(later.keyPlace().errorf("the key %.60q is repeated, which hides its first value; use an array", later.key))
}
