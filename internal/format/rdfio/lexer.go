package rdfio

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// tokenKind is one of the constants below, or a punctuation mark itself.
type tokenKind byte

const (
	tokenEnd tokenKind = iota
	tokenInvalid
	tokenComment
	tokenLineEnd
	tokenIRI
	tokenPrefixedName
	tokenBlank
	tokenString
	tokenAtWord // a language tag or a directive
	tokenCarets
	tokenNumber
	tokenWord
	tokenTermOpen     // <<(
	tokenTermClose    // )>>
	tokenReifiedOpen  // <<
	tokenReifiedClose // >>
	tokenBlockOpen    // {|
	tokenBlockClose   // |}
)

// brackets are the punctuation of more than one character. One that starts another comes after it.
var brackets = [...]struct {
	text string
	kind tokenKind
}{
	{"<<(", tokenTermOpen}, {")>>", tokenTermClose}, {"<<", tokenReifiedOpen}, {">>", tokenReifiedClose}, {"{|", tokenBlockOpen}, {"|}", tokenBlockClose},
}

// spelling returns how a bracket or a punctuation mark is written.
func (k tokenKind) spelling() string {
	for _, b := range brackets {
		if b.kind == k {
			return b.text
		}
	}
	return string(rune(k))
}

// lookahead is the most that a scanner reads past the end of its token.
const lookahead = 8

// lexer splits N-Triples, N-Quads, Turtle and TriG into tokens. Scanners see
// only the window; a token that comes near its edge is scanned again after a fill.
type lexer struct {
	*window
	// keepLines makes line ends tokens, which no other token may span.
	keepLines bool

	kind tokenKind
	// token is the current token as written.
	token string
	// plain says that an IRI, string or name needs no unescaping and no check of its characters.
	plain bool
	// problem explains a tokenInvalid.
	problem string
	// overrun counts the dots that a scanner read and gave back.
	overrun int
}

// next moves to the next token. If the window fails, that is tokenEnd.
func (l *lexer) next() {
	for {
		text, start := l.text, l.end
		for start < len(text) && (text[start] == ' ' || text[start] == '\t' || !l.keepLines && isLineEnd(text[start])) {
			start++
		}
		l.start, l.end, l.overrun = start, start, 0
		size := l.scan(text[start:])
		if start+size+l.overrun+lookahead > len(text) {
			if l.fill() {
				continue
			}
			if l.err != nil {
				l.kind, size = tokenEnd, 0
			}
		}
		l.end = start + size
		if l.kind != tokenComment {
			l.token = text[start:l.end]
			return
		}
	}
}

// scan sets the kind of the token that starts s, and returns its size.
func (l *lexer) scan(s string) int {
	if s == "" {
		l.kind = tokenEnd
		return 0
	}
	switch c := s[0]; c {
	case '<':
		return l.scanIRI(s)
	case '"', '\'':
		return l.scanString(s)
	case '\n', '\r':
		l.kind = tokenLineEnd
		return 1
	case ')', '{', '>', '|':
		if size := l.scanBracket(s); size > 0 {
			return size
		}
		if c == '>' || c == '|' {
			break
		}
		fallthrough
	case ';', ',', '[', ']', '(', '}', '~':
		l.kind = tokenKind(c)
		return 1
	case '#':
		l.kind = tokenComment
		return lineLength(s)
	case '@':
		l.kind = tokenAtWord
		return 1 + span(s[1:], classTag)
	case '_':
		return l.scanBlank(s)
	case '.', '+', '-', '0', '1', '2', '3', '4', '5', '6', '7', '8', '9':
		if size, _ := lexical.Number(s); size > 0 {
			l.kind = tokenNumber
			return size
		}
		if c == '.' {
			l.kind = '.'
			return 1
		}
	case '^':
		if strings.HasPrefix(s, "^^") {
			l.kind = tokenCarets
			return 2
		}
	case byteOrderMark[0]:
		// Joining files leaves their marks in the middle.
		if strings.HasPrefix(s, byteOrderMark) {
			l.kind = tokenComment
			return len(byteOrderMark)
		}
	}
	return l.scanName(s)
}

// scanBracket returns 0 unless s starts with one of the brackets.
func (l *lexer) scanBracket(s string) int {
	for _, b := range brackets {
		if strings.HasPrefix(s, b.text) {
			l.kind = b.kind
			return len(b.text)
		}
	}
	return 0
}

func (l *lexer) invalid(size int, problem string) int {
	l.kind, l.problem = tokenInvalid, problem
	return size
}

// scanIRI takes anything up to ">" on the same line, so that a stray character
// spoils the term and not the statement.
func (l *lexer) scanIRI(s string) int {
	end := 1 + span(s[1:], classIRI)
	l.kind, l.plain = tokenIRI, end < len(s) && s[end] == '>'
	if l.plain {
		return end + 1
	}
	if size := l.scanBracket(s); size > 0 {
		return size
	}
	for ; end < len(s) && !isLineEnd(s[end]); end++ {
		if s[end] == '>' {
			return end + 1
		}
	}
	return l.invalid(end, `the IRI has no closing ">" on its line`)
}

func (l *lexer) scanString(s string) int {
	delimiter := s[:quoteLength(s)]
	l.kind, l.plain = tokenString, true
	for i := len(delimiter); ; i++ {
		i += span(s[i:], classString)
		if i == len(s) {
			return l.invalid(i, "the string has no closing "+delimiter)
		}
		switch c := s[i]; {
		case c == '\\':
			l.plain = false
			if i+1 < len(s) && !isLineEnd(s[i+1]) {
				i++
			}
		case isLineEnd(c) && (len(delimiter) == 1 || l.keepLines):
			return l.invalid(i, "the string has no closing "+delimiter+" on its line")
		case strings.HasPrefix(s[i:], delimiter):
			l.plain = l.plain && utf8.ValidString(s[:i])
			return i + len(delimiter)
		}
	}
}

// quoteLength returns 3 for a long string and 1 for a short one.
func quoteLength(s string) int {
	if len(s) >= 3 && s[1] == s[0] && s[2] == s[0] {
		return 3
	}
	return 1
}

func (l *lexer) scanBlank(s string) int {
	if !strings.HasPrefix(s, "_:") || !startsLabel(s[2:]) {
		return l.invalid(1, `a blank node is written as "_:" and a label that starts with a letter, a digit or "_"`)
	}
	l.kind = tokenBlank
	return l.giveBackDots(s, 2+nameLength(s[2:]))
}

// scanName scans a keyword or a prefixed name.
func (l *lexer) scanName(s string) int {
	if first, size := utf8.DecodeRuneInString(s); first == utf8.RuneError && size == 1 {
		return l.invalid(1, notUTF8)
	} else if first != ':' && !lexical.IsNameStart(first) {
		return l.invalid(size, fmt.Sprintf("unexpected character %q", first))
	}
	end := l.giveBackDots(s, nameLength(s))
	if end == len(s) || s[end] != ':' {
		l.kind = tokenWord
		return end
	}
	l.kind, l.plain = tokenPrefixedName, true
	end++
	if rest := s[end:]; rest == "" || !startsLabel(rest) && !strings.Contains(`:%\`, rest[:1]) {
		return end
	}
	for {
		end += nameLength(s[end:])
		switch rest := s[end:]; {
		case strings.HasPrefix(rest, ":"):
			end++
		case len(rest) >= 3 && rest[0] == '%' && span(rest[1:3], classHex) == 2:
			end += 3
		case len(rest) >= 2 && rest[0] == '\\' && strings.Contains(lexical.LocalEscapes, rest[1:2]):
			end, l.plain = end+2, false
		default:
			return l.giveBackDots(s, end)
		}
	}
}

// giveBackDots shortens a name by its last dots, which end the statement.
func (l *lexer) giveBackDots(s string, end int) int {
	for end > 1 && s[end-1] == '.' && s[end-2] != '\\' {
		end--
		l.overrun++
	}
	return end
}

// expected returns the error for a token that is not what the grammar wants.
func (l *lexer) expected(what string) *SyntaxError {
	switch l.kind {
	case tokenInvalid:
		return l.errorHere("%s", l.problem)
	case tokenEnd:
		return l.errorHere("expected %s, found the end of the input", what)
	case tokenLineEnd:
		return l.errorHere("expected %s, found the end of the line", what)
	default:
		return l.errorHere("expected %s, found %.60q", what, l.token)
	}
}

// isKeyword reports whether the token is word, in any case.
func (l *lexer) isKeyword(word string) bool {
	return l.kind == tokenWord && len(l.token) == len(word) && strings.EqualFold(l.token, word)
}

func (l *lexer) atDirective() bool {
	return l.token == "@prefix" || l.token == "@base" || l.isKeyword("PREFIX") || l.isKeyword("BASE") || l.atVersion()
}

func (l *lexer) atVersion() bool { return l.token == "@version" || l.isKeyword("VERSION") }

// version reads the keyword and the string of a version directive. Any version is read as the latest.
func (l *lexer) version() error {
	l.next()
	if l.kind != tokenString || quoteLength(l.token) != 1 {
		return l.expected(`a version in quotes, such as "1.2"`)
	}
	l.next()
	return nil
}
