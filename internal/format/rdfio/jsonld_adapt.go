package rdfio

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// adaptKeyword gives json-gold a keyword's value in the form that it handles soundly.
func adaptKeyword(key string, value any) any {
	switch {
	case key == "@version" && value == any(json.Number("1.1")):
		return 1.1
	case key == "@context":
		for _, context := range members(value) {
			unmaskPrefixEnds(context)
		}
	}
	return value
}

// unmaskPrefixEnds lets json-gold see the last delimiter of a definition, which makes its term a prefix.
func unmaskPrefixEnds(context any) {
	terms, _ := context.(map[string]any)
	for term, definition := range terms {
		if name, ok := definition.(string); ok && !strings.HasPrefix(term, "@") {
			terms[term] = strings.TrimSuffix(strings.TrimSuffix(name, maskedNothing), maskedEmpty)
		}
	}
}

// No masked string has a capital letter, so these are never the document's own.
const (
	// offsetLead parts an index into a keyword and an offset in the document.
	offsetLead = "At"
	// guardKey holds a guard. It looks like a keyword, so json-gold ignores it.
	guardKey = "@Guard"
)

// guard is what it takes to undo guardCollection.
type guard struct {
	keyword string
	// wrapped says that the members were not written as an array.
	wrapped bool
	// index holds the object's own, if it had one.
	index []any
}

// guardCollection gives a set or list its offset as an index, since json-gold keeps
// quiet about a fault in one. It returns a faulty set as a node with that index
// alone, and a faulty list with a nil member.
func guardCollection(object map[string]any, offset int) {
	for _, keyword := range [...]string{"@set", "@list"} {
		items, ok := object[keyword]
		if !ok {
			continue
		}
		_, isArray := items.([]any)
		g := guard{keyword: keyword, wrapped: !isArray}
		if index, ok := object["@index"]; ok {
			g.index = []any{index}
		}
		object[keyword], object["@index"], object[guardKey] = members(items), keyword+offsetLead+strconv.Itoa(offset), g
		return
	}
}

// asWritten returns an object that was not expanded, as in a JSON literal, without its guard.
func asWritten(object map[string]any) map[string]any {
	g, guarded := object[guardKey].(guard)
	if !guarded {
		return object
	}
	written := maps.Clone(object)
	delete(written, guardKey)
	delete(written, "@index")
	for _, index := range g.index {
		written["@index"] = index
	}
	if g.wrapped {
		written[g.keyword] = nil
		for _, only := range members(object[g.keyword]) {
			written[g.keyword] = only
		}
	}
	return written
}

// faultyCollection returns the offset of an expanded set or list that json-gold gave up on.
func faultyCollection(object map[string]any) (offset int, faulty bool) {
	index, _ := object["@index"].(string)
	keyword, digits, guarded := strings.Cut(index, offsetLead)
	if !guarded || keyword == "@list" && !slices.Contains(members(object[keyword]), nil) {
		return 0, false
	}
	offset, err := strconv.Atoi(digits)
	return offset, err == nil
}
