package regex

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxPatternBytes    = 256 << 10
	maxTranslatedBytes = 4 << 20
	maxNesting         = 1000
	// maxCount bounds the count of a repeat. Go's syntax takes up to maxGoCount, so a larger one is written as several.
	maxCount, maxGoCount = 100_000, 1000
)

// translation is a pattern in Go's syntax. Its capturing groups have no names, and each other role has a named group.
type translation struct {
	goSyntax                    string
	groups                      int
	backtracks, hasWordBoundary bool
}

// mode holds the flags that the translator applies itself. Go's syntax applies i to single characters, and m.
type mode struct{ foldCase, dotAll, freeSpacing bool }

// openGroup is a group whose end is still to come.
type openGroup struct {
	outer mode
	// start is its place in the output, and groupsBefore counts the capturing groups that opened earlier.
	start, groupsBefore int
	captures            bool
}

type translator struct {
	translation
	mode
	source, rest string
	out          []byte
	open         []openGroup
	names        map[string]int
	// atom is where in out the part starts that a quantifier would repeat, or -1. groupsBeforeAtom is as in openGroup.
	atom, groupsBeforeAtom int
	err                    error
}

func translate(source, flags string) (translation, error) {
	if unknown := strings.Trim(flags, "smixq"); unknown != "" {
		return translation{}, invalid(source, fmt.Sprintf("there is no flag %.1q; the flags are s, m, i, x and q", unknown))
	}
	if len(source) > maxPatternBytes {
		return translation{}, tooLarge(source, "is too long")
	}
	has := func(flag string) bool { return strings.Contains(flags, flag) }
	t := translator{source: source, rest: source, atom: -1, mode: mode{has("i"), has("s"), has("x")}}
	if has("i") {
		t.write("(?i)")
	}
	if has("m") {
		t.write("(?m)")
	}
	if has("q") {
		t.write(regexp.QuoteMeta(source))
		t.rest = ""
	}
	for t.skipSpace(); t.rest != "" && t.err == nil; t.skipSpace() {
		t.piece()
	}
	if len(t.open) > 0 {
		t.invalid("a ( is not closed")
	}
	t.goSyntax = string(t.out)
	return t.translation, t.err
}

func (t *translator) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

func (t *translator) invalid(format string, args ...any) {
	t.fail(invalid(t.source, fmt.Sprintf(format, args...)))
}

// hasRoom reports whether the translation may grow by so many bytes.
func (t *translator) hasRoom(bytes int) bool {
	if len(t.out)+bytes > maxTranslatedBytes {
		t.fail(tooLarge(t.source, "is too long"))
	}
	return t.err == nil
}

func (t *translator) write(text string) {
	if t.hasRoom(len(text)) {
		t.out = append(t.out, text...)
	}
}

func (t *translator) writeAtom(text string) {
	t.atom, t.groupsBeforeAtom = len(t.out), t.groups
	t.write(text)
}

func (t *translator) next() rune {
	c, size := utf8.DecodeRuneInString(t.rest)
	if size == 0 {
		t.invalid(`it ends inside brackets or after a \`)
	}
	t.rest = t.rest[size:]
	return c
}

func (t *translator) skip(prefix string) (found bool) {
	t.rest, found = strings.CutPrefix(t.rest, prefix)
	return found
}

// until takes the text before a closing mark, and the mark.
func (t *translator) until(mark string) string {
	text, rest, closed := strings.Cut(t.rest, mark)
	if !closed {
		t.invalid("a %s is missing", mark)
	}
	t.rest = rest
	return text
}

func (t *translator) skipSpace() {
	if t.freeSpacing {
		t.rest = strings.TrimLeft(t.rest, " \t\r\n")
	}
}

func (t *translator) piece() {
	switch c := t.next(); c {
	case '.':
		if t.dotAll {
			t.writeAtom(`(?s:.)`)
		} else {
			t.writeAtom(`[^\n\r]`)
		}
	case '[':
		t.writeAtom(`(?-i:[` + t.class(0) + `])`)
	case '\\':
		t.atomEscape()
	case '(':
		t.openGroup()
	case ')':
		t.closeGroup()
	case '|':
		t.write("|")
		t.atom = -1
	case '*', '+', '?':
		t.quantify(string(c), 0, 0)
	case '{':
		t.count()
	default:
		t.writeAtom(string(c))
	}
}

// opening returns the start of a group with a role, which only the backtracker knows.
func (t *translator) opening(r role) string {
	t.backtracks = true
	return "(?P<" + string(r) + ">"
}

var groupRoles = []struct {
	mark string
	role role
}{{"?=", ahead}, {"?!", notAhead}, {"?<=", behind}, {"?<!", notBehind}, {"?>", atomic}}

// openGroup translates what follows an opening bracket.
func (t *translator) openGroup() {
	if t.skip("?#") {
		t.until(")")
		return
	}
	if t.skip("?P=") {
		t.namedReference(t.until(")"))
		return
	}
	if len(t.open) == maxNesting {
		t.fail(tooLarge(t.source, "nests groups too deeply"))
	}
	t.open, t.atom = append(t.open, openGroup{outer: t.mode, start: len(t.out), groupsBefore: t.groups}), -1
	for _, kind := range groupRoles {
		if t.skip(kind.mark) {
			t.write(t.opening(kind.role))
			return
		}
	}
	if t.skip("?<") || t.skip("?P<") {
		if t.names == nil {
			t.names = map[string]int{}
		}
		t.names[t.until(">")] = t.groups + 1
	} else if t.skip("?") {
		t.inlineFlags()
		return
	}
	t.open[len(t.open)-1].captures = true
	t.groups++
	t.write("(")
}

// inlineFlags translates the rest of (?i-s) or (?i-s:, for which a group has been opened.
func (t *translator) inlineFlags() {
	start, sign := len(t.out), ""
	for t.err == nil {
		switch c := t.next(); {
		case c == ':':
			t.out = slices.Insert(t.out, start, []byte("(?:")...)
			return
		case c == ')':
			t.open = t.open[:len(t.open)-1]
			return
		case c == '-' && sign == "":
			sign = "-"
		case c == 's':
			t.dotAll = sign == ""
		case c == 'x':
			t.freeSpacing = sign == ""
		case c == 'u':
			// Java and Rust ask with it for Unicode, which is always on.
		case c == 'i':
			t.foldCase = sign == ""
			t.write("(?" + sign + "i)")
		case c == 'm' || c == 'U':
			t.write("(?" + sign + string(c) + ")")
		default:
			t.fail(unsupported(t.source, fmt.Sprintf("%q after (?", c)))
		}
	}
}

func (t *translator) closeGroup() {
	if len(t.open) == 0 {
		t.invalid("a ) has no (")
		return
	}
	closed := t.open[len(t.open)-1]
	t.open, t.mode, t.atom, t.groupsBeforeAtom = t.open[:len(t.open)-1], closed.outer, closed.start, closed.groupsBefore
	t.write(")")
}

var countSyntax = regexp.MustCompile(`^(\d*)(,?)(\d*)\}`)

// count translates what follows an opening brace, which stands for itself unless it starts a count.
func (t *translator) count() {
	text := t.rest[:len(t.rest)-len(strings.TrimLeft(t.rest, "0123456789, \t\r\n"))]
	written := text + t.rest[len(text):min(len(text)+1, len(t.rest))]
	compact := written
	if t.freeSpacing {
		compact = strings.Join(strings.Fields(written), "")
	}
	parts := countSyntax.FindStringSubmatch(compact)
	if parts == nil || parts[1]+parts[3] == "" {
		t.writeAtom(`\{`)
		return
	}
	t.skip(written)
	// No digits give 0, and too many the largest number.
	least, _ := strconv.Atoi(parts[1])
	most, _ := strconv.Atoi(parts[3])
	if parts[2] == "" {
		most = least
	} else if parts[3] == "" {
		most = -1
	}
	switch {
	case max(least, most) > maxCount:
		t.fail(tooLarge(t.source, fmt.Sprintf("has a count above %d", maxCount)))
	case most >= 0 && most < least:
		t.invalid("the count {%s runs backwards", compact)
	default:
		t.quantify("", least, most)
	}
}

// quantify repeats the last atom as a symbol says, or else from least to most times, where -1 is any number.
func (t *translator) quantify(symbol string, least, most int) {
	if t.atom < 0 {
		t.invalid("a quantifier has nothing to repeat")
		return
	}
	t.skipSpace()
	lazy := ""
	if t.skip("?") {
		lazy = "?"
	}
	if symbol != "" {
		t.write(symbol + lazy)
	} else {
		t.writeCount(least, most, lazy)
	}
	if lazy == "" && t.skip("+") {
		t.out = slices.Insert(t.out, t.atom, []byte(t.opening(atomic))...)
		t.write(")")
	}
	t.atom = -1
}

func (t *translator) writeCount(least, most int, lazy string) {
	if max(least, most) > maxGoCount && t.groups > t.groupsBeforeAtom {
		t.fail(unsupported(t.source, fmt.Sprintf("a count above %d on a capturing group", maxGoCount)))
	}
	for atom := t.out[t.atom:]; max(least, most) > maxGoCount && t.err == nil; {
		t.write(fmt.Sprintf("{%d,%d}%s%s", min(least, maxGoCount), maxGoCount, lazy, atom))
		least, most = max(least-maxGoCount, 0), max(most-maxGoCount, -1)
	}
	if most < 0 {
		t.write(fmt.Sprintf("{%d,}%s", least, lazy))
	} else {
		t.write(fmt.Sprintf("{%d,%d}%s", least, most, lazy))
	}
}

// atomEscape translates what follows a backslash outside brackets.
func (t *translator) atomEscape() {
	t.skipSpace()
	escape := t.rest[:min(1, len(t.rest))]
	switch {
	case t.skip("b") || t.skip("B"):
		t.hasWordBoundary = true
		t.writeAtom(`\` + escape)
	case t.skip("A") || t.skip("z"):
		t.writeAtom(`\` + escape)
	case t.skip("Z"):
		t.writeAtom(t.opening(ahead) + `\n?\z)`)
	case t.skip("R"):
		t.writeAtom(`(?:\r\n|[` + verticalSpace + `])`)
	case t.skip("Q"):
		var quoted string
		quoted, t.rest, _ = strings.Cut(t.rest, `\E`)
		for _, c := range quoted {
			t.writeAtom(quoteRune(c))
		}
	case t.skip("k<"):
		t.namedReference(t.until(">"))
	case "1" <= escape && escape <= "9":
		// A number takes further digits for as long as they name a group.
		number := int(t.next() - '0')
		for t.rest != "" && unicode.IsDigit(rune(t.rest[0])) && number*10+int(t.rest[0]-'0') <= t.groups {
			number = number*10 + int(t.next()-'0')
		}
		t.reference(number)
	default:
		if c, set := t.escape(); set != "" {
			t.writeAtom(`(?-i:[` + set + `])`)
		} else {
			t.writeAtom(quoteRune(c))
		}
	}
}

func (t *translator) namedReference(name string) {
	if t.names[name] == 0 {
		t.invalid("no earlier group is named %.40q", name)
	}
	t.reference(t.names[name])
}

func (t *translator) reference(number int) {
	if number > t.groups || slices.ContainsFunc(t.open, func(g openGroup) bool { return g.captures && g.groupsBefore+1 == number }) {
		t.invalid(`\%d refers to no group that ends before it`, number)
	}
	kind := reference
	if t.foldCase {
		kind = foldedReference
	}
	t.writeAtom(t.opening(kind+role("_"+strconv.Itoa(number))) + ")")
}
