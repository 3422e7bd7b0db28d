package fulltext

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// Wildcards are written as two letters that no language has, so that they stay within the words of a term.
const (
	anyRun    = "\ua7fb"
	anyOne    = "\ua7fc"
	wildcards = anyRun + anyOne
)

// fits reports whether a word of a term, which may have wildcards, stands for a text.
func fits(pattern, text string) bool {
	// afterRun is what follows the latest anyRun, and retry the text that it was last tried on.
	var afterRun, retry string
	for inRun := false; text != ""; {
		_, size := utf8.DecodeRuneInString(text)
		switch {
		case pattern == anyRun:
			return true
		case strings.HasPrefix(pattern, anyRun):
			pattern = pattern[len(anyRun):]
			inRun, afterRun, retry = true, pattern, text
		case strings.HasPrefix(pattern, anyOne):
			pattern, text = pattern[len(anyOne):], text[size:]
		case strings.HasPrefix(pattern, text[:size]):
			pattern, text = pattern[size:], text[size:]
		case inRun:
			_, size = utf8.DecodeRuneInString(retry)
			retry = retry[size:]
			pattern, text = afterRun, retry
		default:
			return false
		}
	}
	return strings.Trim(pattern, anyRun) == ""
}

// occurrences counts the places where the term stands among some words.
func (t *term) occurrences(words []string) (n int32) {
	for at := 0; at+len(t.words) <= len(words); at++ {
		if slices.EqualFunc(t.words, words[at:at+len(t.words)], fits) {
			n++
		}
	}
	return n
}

// Match is what ranking needs to know of a text.
type Match struct {
	// counts says how often each of the query's terms occurs among so many words.
	counts []int32
	words  int
}

// Bytes is about the memory that it takes.
func (m Match) Bytes() int { return 32 + 4*len(m.counts) }

// Match tests a text.
func (q *Query) Match(text string) (_ Match, matches bool) {
	folded := Fold(text)
	words := appendWords(make([]string, 0, 16), folded)
	m := Match{counts: make([]int32, len(q.terms)), words: len(words)}
	if q.whole {
		words = append(words[:0], folded)
	}
	for i := range q.terms {
		m.counts[i] = q.terms[i].occurrences(words)
	}
	return m, q.root.holds(m.counts)
}

func (c *condition) holds(counts []int32) bool {
	if c.isTerm() {
		return counts[c.term] > 0
	}
	holds := func(part *condition) bool { return part.holds(counts) }
	fails := func(part *condition) bool { return !part.holds(counts) }
	return !slices.ContainsFunc(c.must, fails) && !slices.ContainsFunc(c.mustNot, holds) &&
		(len(c.must) > 0 || len(c.should) == 0 || slices.ContainsFunc(c.should, holds))
}
