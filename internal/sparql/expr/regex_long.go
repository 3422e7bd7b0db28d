package expr

import (
	"io"
	"regexp"
	"regexp/syntax"
	"unicode/utf8"
)

// This file runs the matches that may take long. Package regexp cannot be interrupted, but it can
// be given its text through a reader, which then ends the text early.

// uninterruptedSteps is the most work, as characters times instructions, between two calls of Env.Interrupt.
const uninterruptedSteps = 1 << 20

// programSize returns about how many instructions a pattern compiles to.
func programSize(tree *syntax.Regexp) int {
	size := 1
	if tree.Op == syntax.OpLiteral {
		size = len(tree.Rune)
	}
	for _, sub := range tree.Sub {
		size += programSize(sub)
	}
	if tree.Op == syntax.OpRepeat {
		size *= max(tree.Min, tree.Max, 1)
	}
	return size
}

// interruptibleText is an io.RuneReader that ends when its Env is interrupted.
type interruptibleText struct {
	env  *Env
	rest string
	// steps counts the work since the last call of Interrupt, of which each character is size.
	steps, size int
}

func (t *interruptibleText) ReadRune() (r rune, size int, err error) {
	t.steps += t.size
	if t.steps >= uninterruptedSteps {
		t.steps = 0
		t.env.fail(t.env.Interrupt())
	}
	if t.rest == "" || t.env.err != nil {
		return 0, 0, io.EOF
	}
	r, size = utf8.DecodeRuneInString(t.rest)
	t.rest = t.rest[size:]
	return r, size, nil
}

// search reports whether the text has a match.
func (p *pattern) search(env *Env, text string) bool {
	if env.Interrupt == nil || len(text) <= uninterruptedSteps/p.size {
		return p.MatchString(text)
	}
	return p.MatchReader(&interruptibleText{env: env, rest: text, size: p.size})
}

// findAll is FindAllStringSubmatchIndex, for a pattern that does not match the empty string.
func (p *pattern) findAll(env *Env, text string, limit int) (matches [][]int) {
	// The search for each match may read the rest of the text.
	if env.Interrupt == nil || len(text) <= uninterruptedSteps/p.size/(len(text)+1) {
		return p.FindAllStringSubmatchIndex(text, limit)
	}
	reader := &interruptibleText{env: env, rest: text, size: p.size}
	for match := p.FindReaderSubmatchIndex(reader); match != nil && len(matches) < limit && env.err == nil; {
		matches = append(matches, match)
		match = p.findFrom(reader, text, match[1])
	}
	return matches
}

// findFrom returns the first match from an offset on, which is not 0. It starts one character earlier, since ^ looks back.
func (p *pattern) findFrom(reader *interruptibleText, text string, offset int) []int {
	if p.resumed == nil {
		var err error
		p.resumed, err = regexp.Compile(`(?s:.)(` + p.String() + `)`)
		if err != nil {
			reader.env.fail(explainRegexError(p.String(), err))
			return nil
		}
	}
	_, before := utf8.DecodeLastRuneInString(text[:offset])
	reader.rest = text[offset-before:]
	match := p.resumed.FindReaderSubmatchIndex(reader)
	if match == nil {
		return nil
	}
	for i, at := range match {
		if at >= 0 {
			match[i] = at + offset - before
		}
	}
	return match[2:]
}
