package syntax

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

type tokenKind int

const (
	tokenEnd tokenKind = iota
	tokenSymbol
	tokenWord
	tokenIRI
	tokenPrefixed
	tokenBlank
	tokenVar
	tokenString
	tokenLang
	tokenNumber
)

// token's text is decoded: without delimiters, sigils and escapes. A keyword is
// in upper case, except for "a".
type token struct {
	kind       tokenKind
	text       string
	start, end int
}

// lexer yields one token at a time. It and the parser report a fault by
// panicking with an *Error, which the entry points recover.
type lexer struct {
	text string
	pos  int
	tok  token
	// wordsEnd is where the last run of name characters without a colon ends, so that it is measured once.
	wordsEnd int
	// isSPARQL12 is set on meeting something that SPARQL 1.1 lacks.
	isSPARQL12 bool
}

func (l *lexer) failAt(offset int, format string, args ...any) {
	panic(errorAt(l.text, offset, fmt.Sprintf(format, args...)))
}

func (l *lexer) byteAt(offset int) byte {
	if offset < len(l.text) {
		return l.text[offset]
	}
	return 0
}

func (l *lexer) runeAt(offset int) (rune, int) { return utf8.DecodeRuneInString(l.text[offset:]) }

// advance moves to the next token and returns the one it leaves.
func (l *lexer) advance() token {
	previous := l.tok
	l.skipSpace()
	start := l.pos
	kind, text := l.scan()
	l.refuseEscape()
	l.tok = token{kind: kind, text: text, start: start, end: l.pos}
	return previous
}

func (l *lexer) refuseEscape() {
	if startsCodepoint(l.text[l.pos:]) {
		l.failAt(l.pos, "this escape can only stand in a string or in an IRI in angle brackets; write the character itself")
	}
}

func (l *lexer) skipSpace() {
	for l.pos < len(l.text) {
		switch l.text[l.pos] {
		case ' ', '\t', '\r', '\n':
			l.pos++
		case '#':
			for l.pos < len(l.text) && l.text[l.pos] != '\n' && l.text[l.pos] != '\r' {
				l.pos++
			}
		default:
			return
		}
	}
}

func (l *lexer) scan() (tokenKind, string) {
	if l.pos == len(l.text) {
		return tokenEnd, ""
	}
	switch c, next := l.text[l.pos], l.byteAt(l.pos+1); {
	case c == '<':
		if iri, ok := l.scanIRI(); ok {
			return tokenIRI, iri
		}
	case c == '"' || c == '\'':
		return tokenString, l.scanString()
	case c == '?' || c == '$':
		if name := l.scanVarName(); name != "" {
			return tokenVar, name
		}
	case c == '_' && next == ':':
		return tokenBlank, l.scanBlankLabel()
	case c == '@':
		return tokenLang, l.scanLang()
	case lexical.IsDigit(c) || c == '.' || c == '+' || c == '-':
		if size, _ := lexical.Number(l.text[l.pos:]); size > 0 {
			return tokenNumber, l.take(l.pos + size)
		}
	default:
		if r, _ := l.runeAt(l.pos); c == ':' || lexical.IsNameStart(r) {
			return l.scanName()
		}
	}
	for _, symbol := range [...]string{"<<(", ")>>", "<<", ">>", "{|", "|}", "~"} {
		if strings.HasPrefix(l.text[l.pos:], symbol) {
			l.isSPARQL12 = true
			return tokenSymbol, l.take(l.pos + len(symbol))
		}
	}
	switch pair := l.text[l.pos:min(l.pos+2, len(l.text))]; pair {
	case "||", "&&", "!=", "<=", ">=", "^^":
		return tokenSymbol, l.take(l.pos + 2)
	}
	if strings.IndexByte("{}()[].,;*+-/|^!=<>?", l.text[l.pos]) < 0 {
		l.refuseEscape()
		r, _ := l.runeAt(l.pos)
		l.failAt(l.pos, "unexpected character %q", r)
	}
	return tokenSymbol, l.take(l.pos + 1)
}

func (l *lexer) take(end int) string {
	text := l.text[l.pos:end]
	l.pos = end
	return text
}

// scanIRI reports false, and stays put, if the bracket is an operator.
func (l *lexer) scanIRI() (string, bool) {
	end, escaped := l.pos+1, false
	for ; l.byteAt(end) != '>'; end++ {
		if c := l.byteAt(end); c == '\\' && startsCodepoint(l.text[end:]) {
			escaped = true
		} else if forbiddenInIRI(rune(c)) {
			return "", false
		}
	}
	iri := l.text[l.pos+1 : end]
	if escaped {
		iri = l.unescape(l.pos+1, end)
		if strings.ContainsFunc(iri, forbiddenInIRI) {
			l.failAt(l.pos, "an escape in this IRI gives a character that IRIs cannot hold")
		}
	}
	l.pos = end + 1
	return iri, true
}

func forbiddenInIRI(r rune) bool {
	switch r {
	case '<', '>', '"', '{', '}', '|', '^', '`', '\\':
		return true
	}
	return r <= ' '
}

func (l *lexer) scanString() string {
	quote := l.text[l.pos : l.pos+1]
	if l.byteAt(l.pos+1) == quote[0] && l.byteAt(l.pos+2) == quote[0] {
		quote = l.text[l.pos : l.pos+3]
	}
	start := l.pos + len(quote)
	for end := start; end < len(l.text); end++ {
		switch c := l.text[end]; {
		case c == '\\':
			end++
		case c == quote[0] && strings.HasPrefix(l.text[end:], quote):
			l.pos = end + len(quote)
			return l.unescape(start, end)
		case (c == '\n' || c == '\r') && len(quote) == 1:
			l.failAt(l.pos, "this string is not closed on its line; expected %s", quote)
		}
	}
	l.failAt(l.pos, "this string is never closed; expected %s", quote)
	return ""
}

func (l *lexer) unescape(start, end int) string {
	if !strings.Contains(l.text[start:end], `\`) {
		return l.text[start:end]
	}
	out := make([]byte, 0, end-start)
	for i := start; i < end; {
		if l.text[i] != '\\' {
			out = append(out, l.text[i])
			i++
		} else if meant, ok := lexical.Escaped(l.byteAt(i + 1)); ok {
			out = append(out, meant)
			i += 2
		} else if r, width := codepoint(l.text[i:end]); width > 0 {
			out = utf8.AppendRune(out, r)
			i += width
		} else {
			l.failAt(i, `malformed escape; expected one of \t \b \n \r \f \" \' \\, or a character as \uXXXX or \UXXXXXXXX`)
		}
	}
	return string(out)
}

func startsCodepoint(s string) bool { return len(s) > 1 && s[0] == '\\' && s[1]|0x20 == 'u' }

// codepoint decodes the \u or \U escape that starts s. Its width is 0 if there is none.
func codepoint(s string) (r rune, width int) {
	if !startsCodepoint(s) {
		return 0, 0
	}
	width = 6
	if s[1] == 'U' {
		width = 10
	}
	if len(s) < width {
		return 0, 0
	}
	n, err := strconv.ParseUint(s[2:width], 16, 31)
	if err != nil || !utf8.ValidRune(rune(n)) {
		return 0, 0
	}
	return rune(n), width
}

func (l *lexer) scanVarName() string {
	end := l.pos + 1
	for end < len(l.text) {
		r, width := l.runeAt(end)
		if r == '-' || !lexical.IsNamePart(r) || end == l.pos+1 && !lexical.IsLabelStart(r) {
			break
		}
		end += width
	}
	if end == l.pos+1 {
		return ""
	}
	return l.take(end)[1:]
}

// endOfName returns where a run of name characters and inner dots ends.
func (l *lexer) endOfName(start int) int {
	end := start
	for i := start; i < len(l.text); {
		r, width := l.runeAt(i)
		if r != '.' && !lexical.IsNamePart(r) {
			break
		}
		i += width
		if r != '.' {
			end = i
		}
	}
	return end
}

func (l *lexer) scanBlankLabel() string {
	if r, width := l.runeAt(l.pos + 2); width == 0 || !lexical.IsLabelStart(r) {
		l.failAt(l.pos, "expected a blank node label after _:")
	}
	return l.take(l.endOfName(l.pos + 2))[2:]
}

func (l *lexer) scanLang() string {
	size := lexical.TagLength(l.text[l.pos+1:])
	if size == 0 {
		l.failAt(l.pos, "expected a language tag after @")
	}
	end := l.pos + 1 + size
	if rest, ok := strings.CutPrefix(l.text[end:], lexical.DirectionMark); ok && lexical.TagLength(rest) > 0 {
		direction := rest[:lexical.TagLength(rest)]
		if !lexical.IsDirection(direction) {
			l.failAt(end, "expected --ltr or --rtl as the direction")
		}
		end, l.isSPARQL12 = end+len(lexical.DirectionMark)+len(direction), true
	}
	return l.take(end)[1:]
}

// scanName reads a keyword or a prefixed name.
func (l *lexer) scanName() (tokenKind, string) {
	if l.pos >= l.wordsEnd {
		end := l.endOfName(l.pos)
		if l.byteAt(end) == ':' {
			return tokenPrefixed, strings.ReplaceAll(l.take(l.endOfLocalName(end+1)), `\`, "")
		}
		l.wordsEnd = end
	}
	end := l.pos
	for end < len(l.text) {
		r, width := l.runeAt(end)
		if !lexical.IsLabelStart(r) {
			break
		}
		end += width
	}
	word := l.take(end)
	if word == "a" || strings.ContainsFunc(word, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return tokenWord, word
	}
	return tokenWord, strings.ToUpper(word)
}

func (l *lexer) endOfLocalName(start int) int {
	end := start
	for i := start; i < len(l.text); {
		r, width := l.runeAt(i)
		switch {
		case r == '%' && isHex(l.byteAt(i+1)) && isHex(l.byteAt(i+2)):
			width = 3
		case r == '\\' && strings.IndexByte(lexical.LocalEscapes, l.byteAt(i+1)) >= 0:
			width = 2
		case r == ':' || lexical.IsLabelStart(r) || i > start && (r == '.' || lexical.IsNamePart(r)):
		default:
			return end
		}
		i += width
		if r != '.' {
			end = i
		}
	}
	return end
}

func isHex(c byte) bool { return lexical.IsDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }
