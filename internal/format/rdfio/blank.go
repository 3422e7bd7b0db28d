package rdfio

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// blankNodes names a document's blank nodes without remembering any.
//
// In scope S, the written label x becomes S_x and the nth unlabelled node S-n.
// With no scope, x stays x and the nth node is anon-n; a written label that
// starts with "anon-" gets that prefix once more, so the two never meet.
//
// Stored data depends on these rules: a change makes a repeated put add triples.
type blankNodes struct {
	arena
	// The two prefixes start with "_:". The second is empty where no node is unlabelled.
	writtenPrefix, freshPrefix string
	count                      uint64
}

func newBlankNodes(scope string, format Format) blankNodes {
	switch {
	case scope != "":
		return blankNodes{writtenPrefix: "_:" + scope + "_", freshPrefix: "_:" + scope + "-"}
	case format == NTriples || format == NQuads:
		return blankNodes{}
	default:
		return blankNodes{freshPrefix: "_:anon-"}
	}
}

// written returns the node for a valid "_:label".
func (b *blankNodes) written(blank string) node {
	switch {
	case b.writtenPrefix != "":
		return node{term: b.join(b.writtenPrefix, blank[2:])}
	case b.freshPrefix != "" && strings.HasPrefix(blank, b.freshPrefix):
		return node{term: b.join(b.freshPrefix, blank[2:])}
	default:
		return node{term: rdf.Term(blank)}
	}
}

// labelled returns the node for any label, even one that Turtle could not spell.
func (b *blankNodes) labelled(label string) node {
	if blank := rdf.Blank(label); blank.Validate() == nil {
		return b.written(string(blank))
	}
	return node{term: b.join(b.freshPrefix, "x", hex.EncodeToString([]byte(label)))}
}

func (b *blankNodes) fresh() node {
	b.count++
	return node{term: b.join(b.freshPrefix, strconv.FormatUint(b.count, 10))}
}

// arena builds many terms in one allocation.
type arena struct {
	block strings.Builder
}

func (a *arena) join(parts ...string) rdf.Term {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if a.block.Cap()-a.block.Len() < size {
		next := max(size, min(2*a.block.Cap(), blockBytes/2))
		a.block.Reset()
		a.block.Grow(next)
	}
	start := a.block.Len()
	for _, part := range parts {
		a.block.WriteString(part)
	}
	return rdf.Term(a.block.String()[start:])
}
