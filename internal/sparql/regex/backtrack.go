package regex

import (
	"fmt"
	"math"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// maxTrail bounds what a match remembers in order to go back, at 12 bytes each.
	maxTrail = 1 << 21
	// maxUnwatchedSteps bounds a match that nothing can interrupt.
	maxUnwatchedSteps = 1 << 26
)

// role is what a group of the translation stands for. It is the group's name, which for a reference goes on with _ and a number.
type role string

const (
	capturing       role = ""
	ahead           role = "ahead"
	notAhead        role = "notahead"
	behind          role = "behind"
	notBehind       role = "notbehind"
	atomic          role = "atomic"
	reference       role = "same"
	foldedReference role = "folded"
)

type group struct {
	role role
	// number is that of a capturing group as the user counts, or of the one that is referred to.
	number int
	// width is the most characters that a look behind spans.
	width int
}

// backtracker tries the ways through a program one after another, in order of preference.
type backtracker struct {
	source  string
	program *syntax.Prog
	// groups are those of the translation, by their numbers there.
	groups []group
	// closes leads from the instruction that opens a group to the one that closes it.
	closes map[uint32]uint32

	// registers has the offsets of the capturing groups, and from marks on the offset at which the way in hand
	// last passed each instruction that branches. To pass one twice at an offset would be to loop for ever.
	registers []int
	marks     int
	trail     []step
	text      string
	work      *meter
}

// step is a way not yet tried, or else a register with its earlier value.
type step struct {
	isWay        bool
	index, value int32
}

func newBacktracker(source string, tree *syntax.Regexp, program *syntax.Prog) *backtracker {
	m := &backtracker{source: source, program: program, groups: make([]group, tree.MaxCap()+1), closes: map[uint32]uint32{}, marks: 2}
	m.listGroups(tree)
	m.registers = slices.Repeat([]int{-1}, m.marks+len(program.Inst))
	return m
}

func (m *backtracker) listGroups(tree *syntax.Regexp) {
	if tree.Op == syntax.OpCapture {
		name, number, _ := strings.Cut(tree.Name, "_")
		g := group{role: role(name)}
		switch g.role {
		case capturing:
			g.number = m.marks / 2
			m.marks += 2
		case behind, notBehind:
			g.width = widthOf(tree)
		case reference, foldedReference:
			g.number, _ = strconv.Atoi(number) // the translator wrote it
		}
		m.groups[tree.Cap] = g
	}
	for _, sub := range tree.Sub {
		m.listGroups(sub)
	}
}

// widthOf returns a bound on the characters that a pattern matches.
func widthOf(tree *syntax.Regexp) int {
	const unbounded = math.MaxInt32
	width := int64(0)
	for _, sub := range tree.Sub {
		width += int64(widthOf(sub))
	}
	switch tree.Op {
	case syntax.OpLiteral:
		return len(tree.Rune)
	case syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return 1
	case syntax.OpStar, syntax.OpPlus:
		return unbounded
	case syntax.OpRepeat:
		if tree.Max < 0 {
			return unbounded
		}
		width *= int64(tree.Max)
	case syntax.OpCapture:
		if strings.Contains(tree.Name, "_") {
			return unbounded
		}
	}
	return int(min(width, unbounded))
}

// closeOf returns the instruction that closes the group which another opens.
func (m *backtracker) closeOf(open uint32) uint32 {
	if pc, known := m.closes[open]; known {
		return pc
	}
	// Instructions are laid out in the order of the pattern.
	pc := open
	for inst := m.program.Inst; inst[pc].Op != syntax.InstCapture || inst[pc].Arg != inst[open].Arg+1; {
		pc++
	}
	m.closes[open] = pc
	return pc
}

func (m *backtracker) find(text string, from int, _ bool, work *meter) (match []int) {
	m.text, m.work = text, work
	defer func() { m.text = "" }()
	for start := from; work.err == nil; {
		if end := m.run(uint32(m.program.Start), start, 0, -1); end >= 0 {
			match = append([]int{start, end}, m.registers[2:m.marks]...)
			m.undo(0)
			return match
		}
		_, size := utf8.DecodeRuneInString(text[start:])
		if size == 0 {
			break
		}
		start += size
	}
	return nil
}

func (m *backtracker) set(register, value int) {
	m.trail = append(m.trail, step{index: int32(register), value: int32(m.registers[register])})
	m.registers[register] = value
}

// goBack restores the registers up to the last way not tried, and returns that. It leaves so many steps of the trail alone.
func (m *backtracker) goBack(floor int) (way step) {
	for len(m.trail) > floor && !way.isWay {
		way, m.trail = m.trail[len(m.trail)-1], m.trail[:len(m.trail)-1]
		if !way.isWay {
			m.registers[way.index] = int(way.value)
		}
	}
	return way
}

func (m *backtracker) undo(floor int) {
	for len(m.trail) > floor {
		m.goBack(floor)
	}
}

func (m *backtracker) mayGoOn() bool {
	switch {
	case !m.work.spend(1):
	case len(m.trail) > maxTrail:
		m.work.err = tooLarge(m.source, fmt.Sprintf("has more than %d places to go back to in one text", maxTrail))
	case m.work.interrupt == nil && m.work.steps > maxUnwatchedSteps:
		m.work.err = tooLarge(m.source, fmt.Sprintf("takes more than %d steps on one text", maxUnwatchedSteps))
	}
	return m.work.err == nil
}

// run returns the offset at which the first way from an instruction matches, or reaches the instruction last. That must be
// the offset end, unless end is negative. If there is no such way, run returns -1 and leaves the registers as they were.
func (m *backtracker) run(pc uint32, at int, last uint32, end int) int {
	floor := len(m.trail)
	for m.mayGoOn() {
		inst := &m.program.Inst[pc]
		next, ok := inst.Out, true
		switch inst.Op {
		case syntax.InstMatch:
			return at
		case syntax.InstFail:
			ok = false
		case syntax.InstNop:
		case syntax.InstAlt, syntax.InstAltMatch:
			ok = m.registers[m.marks+int(pc)] != at
			if ok {
				m.set(m.marks+int(pc), at)
				m.trail = append(m.trail, step{true, int32(inst.Arg), int32(at)})
			}
		case syntax.InstEmptyWidth:
			ok = holdsAt(syntax.EmptyOp(inst.Arg), m.text, at)
		case syntax.InstCapture:
			switch g := m.groups[inst.Arg/2]; {
			case pc == last && (end < 0 || at == end):
				return at
			case pc == last:
				ok = false
			case g.role == capturing:
				m.set(2*g.number+int(inst.Arg%2), at)
			default:
				closing := m.closeOf(pc)
				at, ok = m.pass(g, inst.Out, closing, at)
				next = m.program.Inst[closing].Out
			}
		default:
			c, size := utf8.DecodeRuneInString(m.text[at:])
			at, ok = at+size, size > 0 && accepts(inst, c)
		}
		pc = next
		if !ok {
			way := m.goBack(floor)
			if !way.isWay {
				return -1
			}
			pc, at = uint32(way.index), int(way.value)
		}
	}
	m.undo(floor)
	return -1
}

// pass takes a whole group that is not a capturing one, and returns the offset after it.
func (m *backtracker) pass(g group, first, closing uint32, at int) (after int, ok bool) {
	switch g.role {
	case reference, foldedReference:
		return m.repeat(g, at)
	case atomic:
		after = m.runOnce(first, at, closing, -1)
		return after, after >= 0
	case ahead, notAhead:
		return at, m.runOnce(first, at, closing, -1) >= 0 == (g.role == ahead)
	}
	for start, width := at, 0; m.runOnce(first, start, closing, at) < 0; width++ {
		if start == 0 || width == g.width || m.work.err != nil {
			return at, g.role == notBehind
		}
		_, size := utf8.DecodeLastRuneInString(m.text[:start])
		start -= size
	}
	return at, g.role == behind
}

// runOnce is run, but keeps only the groups that were captured, and none of the ways not tried.
func (m *backtracker) runOnce(pc uint32, at int, last uint32, end int) int {
	floor := len(m.trail)
	at = m.run(pc, at, last, end)
	if len(m.trail) == floor {
		return at
	}
	m.work.steps += m.marks
	captured := slices.Clone(m.registers[:m.marks])
	m.undo(floor)
	for register, offset := range captured {
		if m.registers[register] != offset {
			m.set(register, offset)
		}
	}
	return at
}

// repeat matches the text of a group again. As in XPath, a group that took no part has the empty text.
func (m *backtracker) repeat(g group, at int) (after int, ok bool) {
	from, to := m.registers[2*g.number], m.registers[2*g.number+1]
	if to < 0 {
		return at, true
	}
	for _, wanted := range m.text[from:to] {
		m.work.steps++
		c, size := utf8.DecodeRuneInString(m.text[at:])
		if size == 0 || c != wanted && (g.role != foldedReference || !foldsTo(c, wanted)) {
			return at, false
		}
		at += size
	}
	return at, true
}

func foldsTo(c, wanted rune) bool {
	for other := unicode.SimpleFold(c); other != c; other = unicode.SimpleFold(other) {
		if other == wanted {
			return true
		}
	}
	return false
}
