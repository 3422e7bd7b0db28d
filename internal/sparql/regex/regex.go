// Package regex matches the regular expressions of XPath, with the additions that queries bring from Java and Perl.
//
// A pattern is translated to Go's syntax, which regexp/syntax parses and compiles. One of three matchers then runs it:
//
//   - Package regexp, the quickest, takes a match that is sure to be short. It cannot be interrupted, and its \b knows only ASCII.
//   - The lockstep matcher takes long matches, and \b in other scripts. Its time is linear in the text too.
//   - The backtracker takes back-references, look-around and atomic groups. These reach it as groups with reserved names,
//     since Go's syntax has none of them. Its time can be exponential.
//
// The last two can be interrupted at any point. No library offers that together with back-references.
package regex

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"
)

// The kinds of error, for errors.Is.
var (
	// ErrInvalid marks a pattern or flags that are malformed.
	ErrInvalid = errors.New("not valid")
	// ErrUnsupported marks a pattern that has a meaning elsewhere, and cannot be run here.
	ErrUnsupported = errors.New("not supported")
	// ErrLimit marks a pattern or a match that is too large.
	ErrLimit = errors.New("limit exceeded")
)

// uninterruptedSteps is the most work, in instructions, between two calls of an Interrupt.
const uninterruptedSteps = 1 << 20

// Interrupt is asked now and then during a long match, which ends with its error.
// If it is nil, a match that backtracks ends with ErrLimit after a fixed number of steps.
type Interrupt func() error

// Pattern is a compiled regular expression. It belongs to one goroutine at a time.
type Pattern struct {
	source string
	tree   *syntax.Regexp
	translation
	// quick is nil if the pattern backtracks.
	quick *regexp.Regexp
	// size counts the instructions, each of which may be run for each character.
	size int
	// literal, unless nil, does without a matcher. It is not sure of every text.
	literal func(text string) (found, sure bool)
	// own is made when it is first needed.
	own matcher
}

// matcher finds the first match that starts at an offset or later. It returns nil, or the
// offsets of the match and, if groups is set, those of its groups.
type matcher interface {
	find(text string, from int, groups bool, work *meter) []int
}

// Compile takes a pattern and any of the flags s, m, i, x and q.
func Compile(source, flags string) (*Pattern, error) {
	translated, err := translate(source, flags)
	if err != nil {
		return nil, err
	}
	p := &Pattern{source: source, translation: translated}
	p.tree, err = syntax.Parse(p.goSyntax, syntax.Perl)
	if err == nil && !p.backtracks {
		p.quick, err = regexp.Compile(p.goSyntax)
	}
	if err != nil {
		return nil, explain(source, err)
	}
	p.size, p.literal = programSize(p.tree), literalMatcher(p.tree)
	return p, nil
}

// Backtracks reports whether matching a pattern can take more than linear time, and can meet a limit.
func Backtracks(source, flags string) bool {
	translated, err := translate(source, flags)
	return err == nil && translated.backtracks
}

func invalid(source, cause string) error {
	return fmt.Errorf("the regular expression %.60q is %w: %s", source, ErrInvalid, cause)
}

func unsupported(source, feature string) error {
	return fmt.Errorf("the regular expression %.60q uses %s, which is %w", source, feature, ErrUnsupported)
}

func tooLarge(source, cause string) error {
	return fmt.Errorf("%w: the regular expression %.60q %s", ErrLimit, source, cause)
}

// explain rewords an error of Go's parser, whose quotations are of the translation.
func explain(source string, err error) error {
	cause, ok := errors.AsType[*syntax.Error](err)
	switch {
	case !ok:
		return invalid(source, err.Error())
	case cause.Code == syntax.ErrInvalidRepeatSize:
		return unsupported(source, "counts of nested repeats whose product is above 1000")
	case cause.Code == syntax.ErrLarge || cause.Code == syntax.ErrNestingDepth:
		return tooLarge(source, "is too complex")
	default:
		return invalid(source, cause.Code.String())
	}
}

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

// literalMatcher returns nil unless the pattern is plain text, anchored or not, as most in queries are.
func literalMatcher(tree *syntax.Regexp) func(string) (found, sure bool) {
	has := strings.Contains
	if tree.Op == syntax.OpConcat && len(tree.Sub) == 2 {
		if tree.Sub[0].Op == syntax.OpBeginText {
			tree, has = tree.Sub[1], strings.HasPrefix
		} else if tree.Sub[1].Op == syntax.OpEndText {
			tree, has = tree.Sub[0], strings.HasSuffix
		}
	}
	literal := string(tree.Rune)
	switch {
	case tree.Op != syntax.OpLiteral:
		return nil
	case tree.Flags&syntax.FoldCase == 0:
		return func(text string) (bool, bool) { return has(text, literal), true }
	case !isASCII(literal):
		return nil
	}
	literal = strings.ToLower(literal)
	return func(text string) (bool, bool) {
		sure := isASCII(text)
		return sure && has(strings.ToLower(text), literal), sure
	}
}

func isASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// Groups returns how many capturing groups the pattern has.
func (p *Pattern) Groups() int { return p.groups }

// isQuick reports whether package regexp may have a text, of which it reads each character up to so many times.
func (p *Pattern) isQuick(text string, passes int, interrupt Interrupt) bool {
	return p.quick != nil && (interrupt == nil || len(text) <= uninterruptedSteps/p.size/passes) && (!p.hasWordBoundary || isASCII(text))
}

func (p *Pattern) matcher() matcher {
	if p.own != nil {
		return p.own
	}
	program, _ := syntax.Compile(p.tree.Simplify()) // it has no errors to return
	if p.backtracks {
		p.own = newBacktracker(p.source, p.tree, program)
	} else {
		p.own = newLockstep(program, p.groups)
	}
	return p.own
}

// Match reports whether the text has a match.
func (p *Pattern) Match(text string, interrupt Interrupt) (bool, error) {
	if p.literal != nil {
		if found, sure := p.literal(text); sure {
			return found, nil
		}
	}
	if p.isQuick(text, 1, interrupt) {
		return p.quick.MatchString(text), nil
	}
	work := &meter{interrupt: interrupt}
	return p.matcher().find(text, 0, false, work) != nil, work.err
}

// FindAll returns up to limit matches, as regexp.Regexp.FindAllStringSubmatchIndex does.
func (p *Pattern) FindAll(text string, limit int, interrupt Interrupt) ([][]int, error) {
	// The search for each match may read the rest of the text.
	if p.isQuick(text, len(text)+1, interrupt) {
		return p.quick.FindAllStringSubmatchIndex(text, limit), nil
	}
	return findAll(p.matcher(), text, limit, &meter{interrupt: interrupt})
}

func findAll(m matcher, text string, limit int, work *meter) (matches [][]int, err error) {
	for from, lastEnd := 0, -1; from <= len(text) && len(matches) < limit; {
		match := m.find(text, from, true, work)
		if match == nil {
			break
		}
		// An empty match does not count right after another.
		if match[1] > lastEnd {
			matches = append(matches, match)
		}
		from, lastEnd = match[1], match[1]
		if match[0] == match[1] {
			_, size := utf8.DecodeRuneInString(text[from:])
			from += max(size, 1)
		}
	}
	return matches, work.err
}

// meter counts a match's steps, and holds what has ended it early.
type meter struct {
	interrupt    Interrupt
	steps, asked int
	err          error
}

// spend reports whether the match may go on.
func (m *meter) spend(steps int) bool {
	m.steps += steps
	if m.steps-m.asked >= uninterruptedSteps && m.interrupt != nil && m.err == nil {
		m.asked, m.err = m.steps, m.interrupt()
	}
	return m.err == nil
}

// holdsAt reports whether the conditions of an instruction of no width hold at an offset.
func holdsAt(conditions syntax.EmptyOp, text string, at int) bool {
	before, after := rune(-1), rune(-1)
	if at > 0 {
		before, _ = utf8.DecodeLastRuneInString(text[:at])
	}
	if at < len(text) {
		after, _ = utf8.DecodeRuneInString(text[at:])
	}
	const either = syntax.EmptyWordBoundary | syntax.EmptyNoWordBoundary
	holding := syntax.EmptyOpContext(before, after) &^ either
	switch {
	case conditions&either == 0:
	case isWordCharacter(before) != isWordCharacter(after):
		holding |= syntax.EmptyWordBoundary
	default:
		holding |= syntax.EmptyNoWordBoundary
	}
	return conditions&^holding == 0
}

// accepts reports whether an instruction that reads a character takes this one.
func accepts(inst *syntax.Inst, c rune) bool {
	switch inst.Op {
	case syntax.InstRune1:
		return c == inst.Rune[0]
	case syntax.InstRuneAny:
		return true
	case syntax.InstRuneAnyNotNL:
		return c != '\n'
	default:
		return inst.MatchRune(c)
	}
}
