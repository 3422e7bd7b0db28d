package expr

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxPatternBytes    = 256 << 10
	maxTranslatedBytes = 4 << 20
	maxSubtractions    = 32
)

// errInvalidRegex is an error in SPARQL's sense: it leaves one result unbound.
var errInvalidRegex = errors.New("invalid regular expression")

func unsupportedRegex(source, feature string) error {
	return fmt.Errorf("the regular expression %.80q uses %s, which is %w", source, feature, ErrUnsupported)
}

// explainRegexError tells the patterns that Go cannot run from those that are wrong.
func explainRegexError(source string, err error) error {
	var cause *syntax.Error
	if errors.As(err, &cause) {
		switch cause.Code {
		case syntax.ErrInvalidRepeatSize:
			return unsupportedRegex(source, "a repeat count that is above 1000 or runs backwards")
		case syntax.ErrLarge, syntax.ErrNestingDepth:
			return fmt.Errorf("%w: the regular expression %.80q is too complex", ErrLimit, source)
		case syntax.ErrInvalidPerlOp, syntax.ErrInvalidNamedCapture:
			return unsupportedRegex(source, "look-around or another extended group")
		}
	}
	return errInvalidRegex
}

// translateRegex rewrites an XPath regular expression in Go's syntax. It also
// lets through \b, \B and inline flags, which other SPARQL engines take.
func translateRegex(source, flags string) (string, error) {
	if strings.Trim(flags, "smixq") != "" {
		return "", errInvalidRegex
	}
	has := func(flag string) bool { return strings.Contains(flags, flag) }
	t := translator{source: source, rest: source, foldCase: has("i")}
	var out strings.Builder
	if t.foldCase {
		out.WriteString("(?i)")
	}
	if has("m") {
		out.WriteString("(?m)")
	}
	if has("q") && len(source) <= maxPatternBytes {
		return out.String() + regexp.QuoteMeta(source), nil
	}
	t.freeSpacing = has("x")
	for t.rest != "" && t.err == nil {
		if len(source) > maxPatternBytes || out.Len() > maxTranslatedBytes {
			return "", fmt.Errorf("%w: the regular expression %.80q is too long", ErrLimit, source)
		}
		switch c := t.next(); {
		case t.freeSpacing && strings.ContainsRune(" \t\r\n", c):
		case c == '.' && has("s"):
			out.WriteString(`(?s:.)`)
		case c == '.':
			out.WriteString(`[^\n\r]`)
		case c == '[':
			out.WriteString(`(?-i:` + t.class(0) + `)`)
		case c == '\\':
			out.WriteString(t.atomEscape())
		default:
			out.WriteRune(c)
		}
	}
	return out.String(), t.err
}

type translator struct {
	source, rest          string
	foldCase, freeSpacing bool
	err                   error
}

func (t *translator) fail(err error) string {
	if t.err == nil {
		t.err = err
	}
	return ""
}

func (t *translator) next() rune {
	c, size := utf8.DecodeRuneInString(t.rest)
	if size == 0 {
		t.fail(errInvalidRegex)
	}
	t.rest = t.rest[size:]
	return c
}

func (t *translator) skip(prefix string) (found bool) {
	t.rest, found = strings.CutPrefix(t.rest, prefix)
	return found
}

// atomEscape translates what follows a backslash outside brackets.
func (t *translator) atomEscape() string {
	if t.freeSpacing {
		t.rest = strings.TrimLeft(t.rest, " \t\r\n")
	}
	switch {
	case t.skip("b"):
		return `\b`
	case t.skip("B"):
		return `\B`
	case t.rest != "" && t.rest[0]-'1' < 9:
		return t.fail(unsupportedRegex(t.source, "a back-reference"))
	}
	c, set := t.escape()
	if set != "" {
		return `(?-i:[` + set + `])`
	}
	return quoteRune(c)
}

func quoteRune(c rune) string { return fmt.Sprintf(`\x{%x}`, c) }

// nameStart holds the characters that may begin an XML name.
const nameStart = `:A-Z_a-z\x{c0}-\x{d6}\x{d8}-\x{f6}\x{f8}-\x{2ff}\x{370}-\x{37d}\x{37f}-\x{1fff}\x{200c}\x{200d}` +
	`\x{2070}-\x{218f}\x{2c00}-\x{2fef}\x{3001}-\x{d7ff}\x{f900}-\x{fdcf}\x{fdf0}-\x{fffd}\x{10000}-\x{effff}`

// escapeSets gives each set as the inside of brackets. A capital letter means its complement.
var escapeSets = map[rune]string{
	's': ` \t\n\r`,
	'd': `\p{Nd}`,
	'w': `\p{L}\p{M}\p{N}\p{S}`,
	'i': nameStart,
	'c': nameStart + `\-.0-9\x{b7}\x{300}-\x{36f}\x{203f}\x{2040}`,
}

// escape reads what follows a backslash: one character, or else a set.
func (t *translator) escape() (c rune, set string) {
	c = t.next()
	if i := strings.IndexRune("nrt", c); i >= 0 {
		return rune("\n\r\t"[i]), ""
	}
	if c >= utf8.RuneSelf || !unicode.IsLetter(c) && !unicode.IsDigit(c) {
		return c, ""
	}
	set = escapeSets[unicode.ToLower(c)]
	if c == 'p' || c == 'P' {
		set = t.property()
	}
	if set == "" {
		return 0, t.fail(errInvalidRegex)
	}
	if unicode.IsUpper(c) {
		set = t.ranges(`^`+set, false)
	}
	return 0, set
}

func (t *translator) property() string {
	opened := t.skip("{")
	name, rest, closed := strings.Cut(t.rest, "}")
	t.rest = rest
	if !opened || !closed {
		return ""
	}
	if block, isBlock := strings.CutPrefix(name, "Is"); isBlock {
		span, known := blocks[block]
		if !known {
			return t.fail(unsupportedRegex(t.source, "the Unicode block "+block))
		}
		return quoteRune(span[0]) + "-" + quoteRune(span[1])
	}
	if unicode.Categories[name] == nil && unicode.Scripts[name] == nil {
		return ""
	}
	return `\p{` + name + `}`
}

// class translates brackets whose opening has been read. The result has its
// case folding worked in, since the i flag must not touch sets such as \p{Lu}.
func (t *translator) class(depth int) string {
	if depth > maxSubtractions {
		return t.fail(fmt.Errorf("%w: the regular expression %.80q nests brackets too deeply", ErrLimit, t.source))
	}
	negated := t.skip("^")
	var characters, sets strings.Builder
	subtracted := ""
	for t.err == nil && !t.skip("]") {
		if t.skip("-[") {
			subtracted = t.class(depth + 1)
			if !t.skip("]") {
				t.fail(errInvalidRegex)
			}
			break
		}
		low, set := t.classAtom()
		if set != "" {
			if !strings.Contains(sets.String(), set) {
				sets.WriteString(set)
			}
			continue
		}
		high := low
		if !strings.HasPrefix(t.rest, "-]") && !strings.HasPrefix(t.rest, "-[") && t.skip("-") {
			high, set = t.classAtom()
			if set != "" {
				t.fail(errInvalidRegex)
			}
		}
		characters.WriteString(quoteRune(low) + "-" + quoteRune(high))
	}
	inside := sets.String()
	if characters.Len() > 0 {
		inside += t.ranges(characters.String(), t.foldCase)
	}
	if inside == "" || t.err != nil {
		return t.fail(errInvalidRegex)
	}
	switch {
	case subtracted == "" && negated:
		return `[^` + inside + `]`
	case subtracted == "":
		return `[` + inside + `]`
	case !negated:
		inside = t.ranges(`^`+inside, false)
	}
	// Whatever is neither outside the class nor subtracted from it.
	return `[^` + inside + t.ranges(subtracted[1:len(subtracted)-1], false) + `]`
}

func (t *translator) classAtom() (c rune, set string) {
	c = t.next()
	if c == '\\' {
		return t.escape()
	}
	return c, ""
}

// ranges spells out the inside of Go brackets, negated or not, as plain ranges.
func (t *translator) ranges(inside string, foldCase bool) string {
	flags := syntax.Perl
	if foldCase {
		flags |= syntax.FoldCase
	}
	tree, err := syntax.Parse(`[`+inside+`]`, flags)
	if err != nil {
		return t.fail(errInvalidRegex)
	}
	var out strings.Builder
	switch tree.Op {
	case syntax.OpAnyChar:
		return `\x00-\x{10ffff}`
	case syntax.OpAnyCharNotNL:
		return `\x00-\x09\x0b-\x{10ffff}`
	case syntax.OpLiteral:
		c := tree.Rune[0]
		out.WriteString(quoteRune(c))
		for other := unicode.SimpleFold(c); tree.Flags&syntax.FoldCase != 0 && other != c; other = unicode.SimpleFold(other) {
			out.WriteString(quoteRune(other))
		}
	default:
		for i := 0; i < len(tree.Rune); i += 2 {
			out.WriteString(quoteRune(tree.Rune[i]) + "-" + quoteRune(tree.Rune[i+1]))
		}
	}
	return out.String()
}

// blocks holds the Unicode blocks of the scripts and symbols in wide use.
var blocks = map[string][2]rune{
	"BasicLatin": {0, 0x7f}, "Latin-1Supplement": {0x80, 0xff}, "LatinExtended-A": {0x100, 0x17f}, "LatinExtended-B": {0x180, 0x24f},
	"IPAExtensions": {0x250, 0x2af}, "SpacingModifierLetters": {0x2b0, 0x2ff}, "CombiningDiacriticalMarks": {0x300, 0x36f},
	"Greek": {0x370, 0x3ff}, "GreekandCoptic": {0x370, 0x3ff}, "Cyrillic": {0x400, 0x4ff}, "Armenian": {0x530, 0x58f},
	"Hebrew": {0x590, 0x5ff}, "Arabic": {0x600, 0x6ff}, "Syriac": {0x700, 0x74f}, "Thaana": {0x780, 0x7bf},
	"Devanagari": {0x900, 0x97f}, "Bengali": {0x980, 0x9ff}, "Gurmukhi": {0xa00, 0xa7f}, "Gujarati": {0xa80, 0xaff},
	"Oriya": {0xb00, 0xb7f}, "Tamil": {0xb80, 0xbff}, "Telugu": {0xc00, 0xc7f}, "Kannada": {0xc80, 0xcff},
	"Malayalam": {0xd00, 0xd7f}, "Sinhala": {0xd80, 0xdff}, "Thai": {0xe00, 0xe7f}, "Lao": {0xe80, 0xeff},
	"Tibetan": {0xf00, 0xfff}, "Myanmar": {0x1000, 0x109f}, "Georgian": {0x10a0, 0x10ff}, "HangulJamo": {0x1100, 0x11ff},
	"Ethiopic": {0x1200, 0x137f}, "Cherokee": {0x13a0, 0x13ff}, "Khmer": {0x1780, 0x17ff}, "Mongolian": {0x1800, 0x18af},
	"LatinExtendedAdditional": {0x1e00, 0x1eff}, "GreekExtended": {0x1f00, 0x1fff}, "GeneralPunctuation": {0x2000, 0x206f},
	"SuperscriptsandSubscripts": {0x2070, 0x209f}, "CurrencySymbols": {0x20a0, 0x20cf}, "LetterlikeSymbols": {0x2100, 0x214f},
	"NumberForms": {0x2150, 0x218f}, "Arrows": {0x2190, 0x21ff}, "MathematicalOperators": {0x2200, 0x22ff},
	"BoxDrawing": {0x2500, 0x257f}, "GeometricShapes": {0x25a0, 0x25ff}, "MiscellaneousSymbols": {0x2600, 0x26ff},
	"Dingbats": {0x2700, 0x27bf}, "CJKSymbolsandPunctuation": {0x3000, 0x303f}, "Hiragana": {0x3040, 0x309f},
	"Katakana": {0x30a0, 0x30ff}, "Bopomofo": {0x3100, 0x312f}, "CJKUnifiedIdeographsExtensionA": {0x3400, 0x4dbf},
	"CJKUnifiedIdeographs": {0x4e00, 0x9fff}, "HangulSyllables": {0xac00, 0xd7af}, "PrivateUseArea": {0xe000, 0xf8ff},
	"CJKCompatibilityIdeographs": {0xf900, 0xfaff}, "HalfwidthandFullwidthForms": {0xff00, 0xffef}, "Emoticons": {0x1f600, 0x1f64f},
}
