package rdfio

import (
	"cmp"
	"fmt"
	"strings"
)

// json-gold expands a whole document in memory and knows no limits, so these are checked ahead of it.

// hasTooManyTerms keeps json-gold, which recurses from one definition to the next, within its stack.
func hasTooManyTerms(context any) bool {
	terms, _ := context.(map[string]any)
	return len(terms) > maxPrefixes
}

// contextSize describes the contexts in force somewhere in a document.
type contextSize struct {
	// reach is about the length of the longest IRI that they can put before a string.
	reach int64
	terms int64
}

// sizeOfContext includes the contexts scoped to its terms, but not remote ones.
func sizeOfContext(context any) (size contextSize) {
	for _, part := range members(context) {
		terms, _ := part.(map[string]any)
		lengths := make(map[string]int64, len(terms))
		var longest, scopedReach int64
		for term, definition := range terms {
			details, _ := definition.(map[string]any)
			scoped := sizeOfContext(details["@context"])
			longest, scopedReach = max(longest, definedLength(terms, term, lengths)), max(scopedReach, scoped.reach)
			size.terms += 1 + scoped.terms
		}
		size.reach += longest + scopedReach
	}
	return size
}

// definedLength follows a term's chain of prefixes, and remembers its lengths.
func definedLength(terms map[string]any, term string, lengths map[string]int64) int64 {
	definition, defined := terms[term]
	if length, known := lengths[term]; known || !defined {
		return length
	}
	name, _ := definition.(string)
	if details, ok := definition.(map[string]any); ok {
		name, _ = details["@id"].(string)
	}
	name = cmp.Or(name, term)
	prefix, _, _ := strings.Cut(name, ":")
	lengths[term] = 0 // ends a circle
	lengths[term] = int64(len(name)) + definedLength(terms, prefix, lengths)
	return lengths[term]
}

// expansionBudget is how many bytes expansion may still add to a document.
type expansionBudget struct {
	left int64
}

func checkExpansion(document any, size int, base string) error {
	budget := expansionBudget{expansionBytes + expansionRatio*int64(size)}
	return budget.spend(document, contextSize{reach: int64(len(base))}, 1)
}

// spend takes every string and key for an IRI.
func (b *expansionBudget) spend(value any, within contextSize, depth int64) error {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			if err := b.spend(item, within, depth); err != nil {
				return err
			}
		}
	case map[string]any:
		own := sizeOfContext(value["@context"])
		within = contextSize{within.reach + own.reach, within.terms + own.terms}
		if within.terms*depth > maxScopedTerms {
			return fmt.Errorf("%d terms are in force at a depth of %d; the limit for their product is %d", within.terms, depth, maxScopedTerms)
		}
		b.left -= within.reach * (own.terms + int64(len(value)))
		for key, item := range value {
			if key == "@context" {
				continue
			}
			if err := b.spend(item, within, depth+1); err != nil {
				return err
			}
		}
	case string:
		b.left -= within.reach
	}
	if b.left < 0 {
		return fmt.Errorf("with its contexts' IRIs written out, the document could pass the limit of %d MiB and %d times its size",
			expansionBytes>>20, expansionRatio)
	}
	return nil
}
