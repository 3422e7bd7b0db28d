package regex

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// This file translates escapes and brackets. A set of characters is written as the inside of Go's brackets.

const maxBracketDepth = 32

func quoteRune(c rune) string { return `\x{` + strconv.FormatInt(int64(c), 16) + `}` }

func quoteRange(low, high rune) string { return quoteRune(low) + "-" + quoteRune(high) }

// escape reads what follows a backslash: one character, or else a set.
func (t *translator) escape() (c rune, set string) {
	c = t.next()
	if i := strings.IndexRune("nrtfae", c); i >= 0 {
		return rune("\n\r\t\f\a\x1b"[i]), ""
	}
	switch {
	case c >= utf8.RuneSelf || !unicode.IsLetter(c) && !unicode.IsDigit(c):
		return c, ""
	case c == 'x' || c == 'u' || c == 'U':
		return t.codePoint(c), ""
	case c == '0':
		return t.octal(), ""
	case c == 'p' || c == 'P':
		set = t.property()
	default:
		set = escapeSets[unicode.ToLower(c)]
	}
	if set == "" {
		t.invalid(`\%c is not a known escape here`, c)
	} else if unicode.IsUpper(c) {
		set = t.complement(set)
	}
	return 0, set
}

// codePoint reads the rest of \xHH, \uHHHH or \UHHHHHHHH, whose digits may also be in braces. Two surrogates make one character.
func (t *translator) codePoint(letter rune) rune {
	c := t.hexadecimal(letter)
	if utf16.IsSurrogate(c) && t.skip(`\u`) {
		if joined := utf16.DecodeRune(c, t.hexadecimal('u')); joined != unicode.ReplacementChar {
			return joined
		}
	}
	if !utf8.ValidRune(c) {
		t.invalid(`\%c%X is not a character`, letter, uint32(c))
	}
	return c
}

func (t *translator) hexadecimal(letter rune) rune {
	width := 2 << strings.IndexRune("xuU", letter)
	digits := t.rest[:min(width, len(t.rest))]
	complete := len(digits) == width
	if t.skip("{") {
		digits, complete = t.until("}"), true
	} else {
		t.skip(digits)
	}
	c, err := strconv.ParseUint(digits, 16, 32)
	if err != nil || !complete {
		t.invalid(`\%c needs %d hexadecimal digits, or any number of them in braces`, letter, width)
	}
	return rune(c)
}

func (t *translator) octal() (c rune) {
	for i := 0; i < 3 && c < 0o40 && t.rest != "" && t.rest[0]-'0' < 8; i++ {
		c = c*8 + t.next() - '0'
	}
	return c
}

// property reads the rest of \p{Name} or \pL.
func (t *translator) property() string {
	name := string(t.next())
	if name == "{" {
		name = t.until("}")
	}
	name, negated := strings.CutPrefix(name, "^")
	set := namedSet(name)
	switch {
	case set == "" && strings.HasPrefix(name, "Is"):
		t.fail(unsupported(t.source, fmt.Sprintf("the Unicode block %.60q", name[2:])))
	case set == "":
		t.invalid(`\p{%.60s} names no Unicode category, script or block`, name)
	case negated:
		return t.complement(set)
	}
	return set
}

var posixClass = regexp.MustCompile(`^\[:\^?[a-z]{1,10}:\]`)

// class translates brackets whose opening has been read. The result has its
// case folding worked in, since the i flag must not touch sets such as \p{Lu}.
func (t *translator) class(depth int) (set string) {
	if depth > maxBracketDepth {
		t.fail(tooLarge(t.source, "nests brackets too deeply"))
	}
	negated := t.skip("^")
	set = t.members()
	if t.rest == "" {
		t.invalid("a ] is missing")
	}
	// Java writes [a-z&&[^aeiou]] for XPath's [a-z-[aeiou]].
	for t.err == nil && t.skip("&&[") {
		set = t.complement(t.complement(set) + t.complement(t.class(depth+1)))
	}
	if negated {
		set = t.complement(set)
	}
	if t.err == nil && t.skip("-[") {
		set = t.complement(t.complement(set) + t.class(depth+1))
	}
	if !t.skip("]") {
		t.invalid("a ] is missing")
	}
	return set
}

// members reads the characters, ranges and sets that brackets list.
func (t *translator) members() string {
	var characters, sets strings.Builder
	ends := func() bool {
		return t.rest == "" || t.rest[0] == ']' || strings.HasPrefix(t.rest, "-[") || strings.HasPrefix(t.rest, "&&[")
	}
	for t.hasRoom(sets.Len()) && !ends() {
		if name := posixClass.FindString(t.rest); name != "" {
			if _, err := syntax.Parse("["+name+"]", syntax.Perl); err != nil {
				t.invalid("%s is not a POSIX class", name)
			}
			t.skip(name)
			characters.WriteString(name)
			continue
		}
		low, set := t.member()
		if set != "" {
			if !strings.Contains(sets.String(), set) {
				sets.WriteString(set)
			}
			continue
		}
		high := low
		if !strings.HasPrefix(t.rest, "-]") && !ends() && t.skip("-") {
			high, set = t.member()
			if set != "" || high < low {
				t.invalid("the range from %q does not end in a later character", low)
			}
		}
		characters.WriteString(quoteRange(low, high))
	}
	if characters.Len() > 0 {
		return sets.String() + t.spellOut(characters.String(), t.foldCase)
	}
	if sets.Len() == 0 && t.rest != "" {
		t.invalid("brackets list no character")
	}
	return sets.String()
}

func (t *translator) member() (c rune, set string) {
	c = t.next()
	if c == '\\' {
		return t.escape()
	}
	return c, ""
}

func (t *translator) complement(set string) string { return t.spellOut("^"+set, false) }

// spellOut writes the inside of Go's brackets, negated or not, as plain ranges.
func (t *translator) spellOut(inside string, foldCase bool) string {
	// Brackets cannot be empty, so this stands for the set of no characters.
	const none = `\P{Any}`
	if t.err != nil {
		return none
	}
	flags := syntax.Perl
	if foldCase {
		flags |= syntax.FoldCase
	}
	tree, err := syntax.Parse(`[`+inside+`]`, flags)
	if err != nil {
		t.fail(explain(t.source, err))
		return none
	}
	var out strings.Builder
	switch {
	case tree.Op == syntax.OpAnyChar:
		return anyCharacter
	case tree.Op == syntax.OpAnyCharNotNL:
		return `\x00-\x09\x0b-\x{10ffff}`
	case len(tree.Rune) == 0:
		return none
	case tree.Op == syntax.OpLiteral:
		c := tree.Rune[0]
		out.WriteString(quoteRune(c))
		for other := unicode.SimpleFold(c); tree.Flags&syntax.FoldCase != 0 && other != c; other = unicode.SimpleFold(other) {
			out.WriteString(quoteRune(other))
		}
	default:
		for i := 0; i < len(tree.Rune); i += 2 {
			out.WriteString(quoteRange(tree.Rune[i], tree.Rune[i+1]))
		}
	}
	return out.String()
}
