package fulltext

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The limits of a search.
const (
	MaxBytes = 16 << 10
	maxTerms = 256
	maxDepth = 32
)

// Dialect is a way to read a search. All have words, "phrases", the wildcards * and ?, AND, OR, NOT, +, -, ^weights and brackets.
type Dialect uint8

const (
	// Lucene is that of Jena's text:query. Terms side by side are alternatives.
	Lucene Dialect = iota
	// WholeText is Lucene where a term must match all of a text, and not some of its words.
	WholeText
	// Virtuoso is that of bif:contains. Terms side by side must all match, a phrase may have single quotes, and operators any case.
	Virtuoso
)

// Error says where and why a search is malformed.
type Error struct {
	Search string
	// Character counts from 1.
	Character int
	Cause     string
}

func (e *Error) Error() string {
	return fmt.Sprintf("the search %.60q is malformed at character %d: %s", e.Search, e.Character, e.Cause)
}

// Query is a search that has been read. It is safe for concurrent use.
type Query struct {
	root  *condition
	terms []term
	whole bool
}

// term is a word or a phrase.
type term struct {
	// words are folded, and may have wildcards. In WholeText there is one, for all of the text.
	words []string
	// weight is 0 for a term that only rules texts out.
	weight float64
}

// condition is a term, if it has no parts. Otherwise all of must hold and none of mustNot, and without any must, one of should.
type condition struct {
	term                  int
	must, should, mustNot []*condition
}

func (c *condition) isTerm() bool { return len(c.must)+len(c.should)+len(c.mustNot) == 0 }

// parser keeps its first error, and after that reads nothing.
type parser struct {
	Query
	dialect Dialect
	text    string
	at      int
	depth   int
	err     error
}

// Parse reads a search. Its error is an *Error.
func Parse(text string, dialect Dialect) (*Query, error) {
	p := &parser{Query: Query{whole: dialect == WholeText}, dialect: dialect, text: text}
	if len(text) > MaxBytes {
		p.failAt(MaxBytes, "it is longer than the limit of %d bytes", MaxBytes)
	}
	p.root = p.alternatives()
	if p.rest() != "" {
		p.failAt(p.at, `this ")" closes no bracket`)
	}
	if p.root == nil {
		p.failAt(0, "it has no word to look for")
	}
	if p.err != nil {
		return nil, p.err
	}
	return &p.Query, nil
}

func (p *parser) failAt(offset int, format string, args ...any) {
	if p.err == nil {
		p.err = &Error{Search: p.text, Character: utf8.RuneCountInString(p.text[:offset]) + 1, Cause: fmt.Sprintf(format, args...)}
	}
	p.at = len(p.text)
}

// rest passes over white space, and returns what follows.
func (p *parser) rest() string {
	rest := strings.TrimLeftFunc(p.text[p.at:], unicode.IsSpace)
	p.at = len(p.text) - len(rest)
	return rest
}

func (p *parser) atEnd() bool { return p.rest() == "" || p.text[p.at] == ')' }

func endsWord(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`()"^~`, r) }

// operator returns the first of some spellings that comes next as a word of its own, or "".
func (p *parser) operator(spellings ...string) string {
	word := p.rest()
	if end := strings.IndexFunc(word, func(r rune) bool { return endsWord(r) || r == '\'' && p.dialect == Virtuoso }); end >= 0 {
		word = word[:end]
	}
	for _, spelling := range spellings {
		if word == spelling || p.dialect == Virtuoso && strings.EqualFold(word, spelling) {
			return spelling
		}
	}
	return ""
}

// accept takes an operator, which must be followed by something to apply it to.
func (p *parser) accept(spellings ...string) bool {
	found, start := p.operator(spellings...), p.at
	if found == "" {
		return false
	}
	p.at += len(found)
	if p.atEnd() || p.operator("AND", "&&", "OR", "||", "|") != "" {
		p.failAt(start, "expected a word, a phrase or a bracket after %s", found)
	}
	return true
}

// alternatives reads up to the end, or a closing bracket. Like the methods below, it returns nil for what has no words.
func (p *parser) alternatives() *condition {
	if found := p.operator("AND", "&&", "OR", "||", "|"); found != "" {
		p.failAt(p.at, "expected a word, a phrase or a bracket before %s", found)
	}
	all := &condition{}
	for afterOr := false; !p.atEnd(); {
		c, sign := p.conjunction()
		beforeOr := p.accept("OR", "||", "|")
		if sign == '-' && c != nil && (afterOr || beforeOr) {
			c, sign = &condition{mustNot: []*condition{c}}, 0
		}
		all.add(c, sign, &all.should)
		afterOr = beforeOr
	}
	return all.simplified()
}

// conjunction returns the sign of an operand that stands alone.
func (p *parser) conjunction() (_ *condition, sign byte) {
	first, sign := p.signed()
	all, alone := &condition{}, true
	all.add(first, sign, &all.must)
	for p.accept("AND", "&&") || p.dialect == Virtuoso && !p.atEnd() && p.operator("OR", "||", "|") == "" {
		if p.dialect == Virtuoso && p.operator("NEAR") != "" && strings.HasPrefix(p.rest(), "NEAR") {
			p.failAt(p.at, "searches by nearness are not supported; use AND, or put quotes around the word")
		}
		next, sign := p.signed()
		all.add(next, sign, &all.must)
		alone = false
	}
	if alone {
		return first, sign
	}
	return all.simplified(), 0
}

// add takes a part, which goes to the given list unless it has a sign.
func (c *condition) add(part *condition, sign byte, list *[]*condition) {
	switch {
	case part == nil:
		return
	case sign == '+':
		list = &c.must
	case sign == '-':
		list = &c.mustNot
	}
	*list = append(*list, part)
}

func (c *condition) simplified() *condition {
	if c.isTerm() {
		return nil
	}
	return c
}

// signed reads an operand, with '+' if it is required and '-' if it is ruled out.
func (p *parser) signed() (c *condition, sign byte) {
	if p.accept("NOT") {
		sign = '-'
	} else if rest := p.rest(); len(rest) > 1 && strings.IndexByte("+-!", rest[0]) >= 0 && rest[1] > ' ' && rest[1] != ')' {
		sign = "+--"[strings.IndexByte("+-!", rest[0])]
		p.at++
	}
	if p.operator("NOT") != "" {
		p.failAt(p.at, "expected a word, a phrase or a bracket, found NOT")
	}
	firstTerm := len(p.terms)
	c = p.operand()
	weight := p.weight()
	for i := firstTerm; i < len(p.terms); i++ {
		p.terms[i].weight *= weight
		if sign == '-' {
			p.terms[i].weight = 0
		}
	}
	return c, sign
}

func (p *parser) operand() *condition {
	rest, start := p.rest(), p.at
	switch {
	case rest == "":
		return nil
	case rest[0] == '(':
		return p.bracketed()
	case rest[0] == '"' || rest[0] == '\'' && p.dialect == Virtuoso:
		p.at++
		text := p.characters(func(r rune) bool { return r == rune(rest[0]) }, "*")
		if p.at == len(p.text) {
			p.failAt(start, "the quote that opens here is not closed")
			return nil
		}
		p.at++
		return p.newTerm(text, start)
	case rest[0] == '^':
		p.failAt(start, `expected a word before "^"; write \^ for the character`)
		return nil
	}
	return p.newTerm(p.characters(endsWord, "*?"), start)
}

func (p *parser) bracketed() *condition {
	start := p.at
	p.at++
	p.depth++
	if p.depth > maxDepth {
		p.failAt(start, "brackets are nested deeper than the limit of %d", maxDepth)
	}
	inner := p.alternatives()
	p.depth--
	if p.rest() == "" {
		p.failAt(start, "the bracket that opens here is not closed")
		return nil
	}
	p.at++
	return inner
}

// weight reads what may follow an operand.
func (p *parser) weight() float64 {
	const most = 1e6
	rest := p.text[p.at:]
	if strings.HasPrefix(rest, "~") {
		p.failAt(p.at, `searches by likeness or nearness are not supported; write \~ for the character`)
	}
	if !strings.HasPrefix(rest, "^") {
		return 1
	}
	digits := rest[1 : len(rest)-len(strings.TrimLeft(rest[1:], "0123456789."))]
	weight, err := strconv.ParseFloat(digits, 64)
	if err != nil || weight > most {
		p.failAt(p.at, `expected a weight of at most %.0f after "^"; write \^ for the character`, most)
		return 1
	}
	p.at += 1 + len(digits)
	return weight
}

// characters reads up to one that ends a term. It drops the backslashes, and replaces the wildcards that have none.
func (p *parser) characters(ends func(rune) bool, wildcards string) string {
	var text strings.Builder
	for escaped := false; p.at < len(p.text); {
		r, size := utf8.DecodeRuneInString(p.text[p.at:])
		switch {
		case escaped:
			text.WriteRune(r)
		case ends(r):
			return text.String()
		case r == '\\' && p.at+1 == len(p.text):
			p.failAt(p.at, "expected a character after the backslash")
			return ""
		case r == '*' && strings.ContainsRune(wildcards, r):
			text.WriteString(anyRun)
		case r == '?' && strings.ContainsRune(wildcards, r):
			text.WriteString(anyOne)
		case r != '\\':
			text.WriteRune(r)
		}
		escaped, p.at = !escaped && r == '\\', p.at+size
	}
	return text.String()
}

func (p *parser) newTerm(text string, start int) *condition {
	folded := Fold(text)
	words := []string{folded}
	if !p.whole {
		words = wordsOfTerm(folded)
	}
	if len(words) == 0 || folded == "" {
		return nil
	}
	if longer := goingOn(words, folded); longer != nil {
		return &condition{should: []*condition{p.addTerm(words, start), p.addTerm(longer, start)}}
	}
	return p.addTerm(words, start)
}

// goingOn returns the other reading of a term such as 12.* or o'*, in which the punctuation is part of a longer word. For any other it returns nil.
func goingOn(words []string, folded string) []string {
	stem, last := strings.TrimRight(folded, anyRun), len(words)-1
	_, size := utf8.DecodeLastRuneInString(stem)
	if stem == folded || !strings.HasSuffix(stem[:len(stem)-size], words[last]) {
		return nil
	}
	start := words[last] + stem[len(stem)-size:]
	for _, next := range []string{"a", "0"} {
		if slices.Equal(appendWords(nil, start+next), []string{start + next}) {
			return append(slices.Clone(words[:last]), start+anyRun)
		}
	}
	return nil
}

func (p *parser) addTerm(words []string, start int) *condition {
	if len(p.terms) == maxTerms {
		p.failAt(start, "it has more words and phrases than the limit of %d", maxTerms)
	}
	p.terms = append(p.terms, term{words: words, weight: 1})
	return &condition{term: len(p.terms) - 1}
}

// wordsOfTerm keeps a * at either end from becoming a word of its own, or from joining the punctuation before it to a word.
func wordsOfTerm(folded string) []string {
	stem := strings.TrimRight(folded, anyRun)
	words := appendWords(nil, stem)
	switch last := len(words) - 1; {
	case stem == folded:
	case stem == "":
		return []string{anyRun}
	case last >= 0 && strings.HasSuffix(stem, words[last]):
		words[last] += anyRun
	}
	if len(words) > 1 && strings.Trim(words[0], anyRun) == "" {
		return words[1:]
	}
	return words
}
