package plan

import (
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file gives scans the clues that follow from filters on text, so that the text index can serve them. near.go does the same for
// geometries. A clue only drops quads that the filter would, and the filter still runs.

// wording is what a filter needs of a variable's words. Its zero value needs nothing.
type wording struct {
	of      syntax.Var
	clauses []cue.Clause
	// orNoString says that the filter also looks at the text of terms that are no strings.
	orNoString bool
}

// giveWords hands the clues of a group's filters to the patterns whose objects they test.
func (t translator) giveWords(g *group) {
	if len(g.filters) == 0 || !t.Source.HasIndex(cue.Words) {
		return
	}
	for _, f := range g.filters {
		for _, w := range wordingsOf(f.expr) {
			eachBinding(g, func(pattern *triple) {
				// Terms that are no strings lie together only under a predicate, and a range is cheaper to read than words.
				if s := &pattern.scan; s.O.Slot == t.layout.Find(w.of) && len(s.Objects) == 0 && (!w.orNoString || s.P.Term != "") {
					s.addClue(cue.Words, w.clauses, w.orNoString)
				}
			})
		}
	}
}

// addClue keeps the first kind, if the scan gets clues of both.
func (s *Scan) addClue(kind cue.Kind, clauses []cue.Clause, orNoString bool) {
	switch old := s.Clue; {
	case old == nil:
		s.Clue = source.NewClue(kind, clauses, orNoString)
	case old.Kind == kind:
		s.Clue = source.NewClue(kind, slices.Concat(old.Clauses, clauses), old.OrNoString && orNoString)
	}
}

// wordingsOf returns what must all hold for an expression to be true. Each has a clause.
func wordingsOf(e syntax.Expr) (all []wording) {
	call, isCall := e.(*syntax.Call)
	switch {
	case isCall && call.Op == syntax.OpAnd:
		for _, arg := range call.Args {
			all = append(all, wordingsOf(arg)...)
		}
		return all
	case isCall && call.Op == syntax.OpOr:
		return eitherWording(call.Args)
	}
	if w := wordingOf(e); w.of != "" && len(w.clauses) > 0 {
		return []wording{w}
	}
	return nil
}

func eitherWording(branches []syntax.Expr) []wording {
	var either wording
	var alternatives [][]cue.Clause
	for i, branch := range branches {
		found := wordingsOf(branch)
		if len(found) == 0 || i > 0 && found[0].of != either.of || i == maxRanges {
			return nil
		}
		either.of, either.orNoString = found[0].of, either.orNoString || found[0].orNoString
		alternatives = append(alternatives, found[0].clauses)
	}
	either.clauses = cue.Either(alternatives...)
	return []wording{either}
}

func wordingOf(e syntax.Expr) (w wording) {
	if call, ok := e.(*syntax.Function); ok && syntax.IsContains(call.IRI) && len(call.Args) == 2 {
		if query, err := fulltext.Parse(constantValue(call.Args[1]).Value(), fulltext.Virtuoso); err == nil {
			w.of, _ = call.Args[0].(syntax.Var)
			w.clauses = query.Clauses()
		}
		return w
	}
	call, ok := e.(*syntax.Call)
	if !ok || !slices.Contains([]syntax.Op{"CONTAINS", "STRSTARTS", "STRENDS", "REGEX", syntax.OpEqual}, call.Op) {
		return w
	}
	var changesCase bool
	w.of, w.orNoString, changesCase = textInAnyCase(call.Args[0])
	if w.of == "" {
		return w
	}
	switch text := constantValue(call.Args[1]).Value(); call.Op {
	case "REGEX":
		w.clauses = regexClauses(text, call.Args[2:])
	case syntax.OpEqual:
		// A bare variable may equal a term that is spelled otherwise.
		if changesCase {
			w.clauses = fulltext.Containing(text, true, true)
		}
	default:
		w.clauses = fulltext.Containing(text, call.Op == "STRSTARTS", call.Op == "STRENDS")
	}
	return w
}

// textInAnyCase is textOf, also inside LCASE or UCASE.
func textInAnyCase(e syntax.Expr) (v syntax.Var, inStr, changesCase bool) {
	call, ok := e.(*syntax.Call)
	if !ok || call.Op != "LCASE" && call.Op != "UCASE" && call.Op != "STR" {
		v, _ = e.(syntax.Var)
		return v, false, false
	}
	v, inStr, changesCase = textInAnyCase(call.Args[0])
	// What has had its case changed was a string.
	return v, inStr || call.Op == "STR" && !changesCase, changesCase || call.Op != "STR"
}

func regexClauses(pattern string, flagsIfAny []syntax.Expr) []cue.Clause {
	flags := rdf.Term(`""`)
	if len(flagsIfAny) > 0 {
		flags = constantValue(flagsIfAny[0])
	}
	switch {
	case flags == "" || strings.Trim(flags.Value(), "isq") != "":
		return nil
	case strings.Contains(flags.Value(), "q"):
		return fulltext.Containing(pattern, false, false)
	}
	branches := regexBranches(pattern)
	if len(branches) == 0 || len(branches) > maxRanges {
		return nil
	}
	alternatives := make([][]cue.Clause, len(branches))
	for i, branch := range branches {
		alternatives[i] = branchClauses(branch)
	}
	return cue.Either(alternatives...)
}

// branchClauses goes by the runs of plain characters, up to the first bracket.
func branchClauses(branch string) (all []cue.Clause) {
	branch, atStart := strings.CutPrefix(branch, "^")
	for {
		run, rest := literalRun(branch)
		if len(run) > 0 && rest != "" && strings.Contains("*?{", rest[:1]) {
			run = run[:len(run)-1]
		}
		all = append(all, fulltext.Containing(string(run), atStart, rest == "$")...)
		switch atStart = false; {
		case rest != "" && strings.Contains(".*+?", rest[:1]):
			branch = rest[1:]
		case len(rest) >= 2 && rest[0] == '\\' && strings.Contains("bBdDwWsS", rest[1:2]):
			branch = rest[2:]
		default:
			return all
		}
	}
}

// weighClue drops a clue that is not likely to spare most of a pattern, whose quads the holders can test faster than an index can list them.
func (t *triple) weighClue() {
	if s := &t.scan; s.Clue != nil && 2*s.Size.Quads > t.unclued.Quads {
		s.Clue = nil
		s.SetSize(t.unclued)
	}
}
