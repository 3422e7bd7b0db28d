package lexical

import "strings"

// This file holds how rdf.Term spells what RDF 1.2 has added: triple terms and base directions.

const (
	// TripleOpening and TripleClosing enclose the three parts of a triple term, which single spaces set apart.
	TripleOpening = "<<( "
	TripleClosing = " )>>"
	// MaxTripleDepth is how many triple terms may lie one inside the other.
	MaxTripleDepth = 100
	// DirectionMark stands between a language tag and a base direction.
	DirectionMark = "--"
)

// IsDirection reports whether s is a base direction.
func IsDirection(s string) bool { return s == "ltr" || s == "rtl" }

// CutDirection splits what follows a literal's "@". The direction is "" if there is none.
func CutDirection(s string) (tag, direction string) {
	tag, direction, _ = strings.Cut(s, DirectionMark)
	return tag, direction
}

// InnermostObject returns where a term's innermost object lies. For anything but a triple term, that is the whole term.
func InnermostObject(term string) (start, end int) {
	for end = len(term); ; end -= len(TripleClosing) {
		inside, opened := strings.CutPrefix(term[start:end], TripleOpening)
		inside, closed := strings.CutSuffix(inside, TripleClosing)
		if !opened || !closed {
			return start, end
		}
		_, rest, _ := strings.Cut(inside, " ")
		_, object, _ := strings.Cut(rest, " ")
		start = end - len(TripleClosing) - len(object)
	}
}

// TagOffset returns where the language tag of a literal, or of a triple term's innermost object, starts after
// its "@". It is 0 if there is none. Only a direction and closing brackets can follow the tag.
func TagOffset(term string) int {
	if len(term) < len(`""@a`) || term[0] != '"' && term[1] != '<' {
		return 0
	}
	start, end := 0, len(term)
	if term[0] != '"' {
		start, end = InnermostObject(term)
	}
	if start == end || term[start] != '"' || term[end-1] == '"' || term[end-1] == '>' {
		return 0
	}
	quote := strings.LastIndexByte(term[:end], '"')
	if term[quote+1] != '@' {
		return 0
	}
	return quote + len(`"@`)
}
