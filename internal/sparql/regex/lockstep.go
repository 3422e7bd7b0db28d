package regex

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

// lockstep follows all ways through a program at once, a character at a time, as in Pike's construction.
// Ways that meet at an instruction have the same future, so only the preferred one goes on.
type lockstep struct {
	program *syntax.Prog
	// prefix starts every match, and with anchored a match starts the text.
	prefix   string
	anchored bool
	unset    []int

	// reached says in which round each instruction was last reached. There is a round for each offset.
	reached       []int
	round         int
	current, next []thread
	text          string
	work          *meter
}

// thread is one way through the program, which waits for a character or has matched.
type thread struct {
	pc    uint32
	start int
	// offsets are those of the groups, or nil if they are not wanted. Threads share them, so a change makes a copy.
	offsets []int
}

func newLockstep(program *syntax.Prog, groups int) *lockstep {
	m := &lockstep{program: program, reached: make([]int, len(program.Inst)), unset: slices.Repeat([]int{-1}, 2*(groups+1))}
	m.prefix, _ = program.Prefix()
	m.anchored = program.StartCond()&syntax.EmptyBeginText != 0
	return m
}

func (m *lockstep) find(text string, from int, groups bool, work *meter) (match []int) {
	m.text, m.work, m.next = text, work, m.next[:0]
	defer func() { m.text = "" }()
	first := thread{pc: uint32(m.program.Start)}
	if groups {
		first.offsets = m.unset
	}
	for at := from; work.spend(1); {
		if len(m.next) == 0 {
			skipped := strings.Index(text[at:], m.prefix)
			if match != nil || skipped < 0 || m.anchored && at > 0 {
				return match
			}
			at += skipped
			m.round++
		}
		if match == nil {
			first.start = at
			m.add(first, at)
		}
		m.current, m.next = m.next, m.current[:0]
		m.round++
		c, size := utf8.DecodeRuneInString(text[at:])
		for _, t := range m.current {
			inst := &m.program.Inst[t.pc]
			if inst.Op == syntax.InstMatch {
				if !groups {
					return []int{t.start, at}
				}
				// The threads after this one are less preferred.
				match = append([]int{t.start, at}, t.offsets[2:]...)
				break
			}
			if size > 0 && accepts(inst, c) {
				t.pc = inst.Out
				m.add(t, at+size)
			}
		}
		if size == 0 {
			return match
		}
		at += size
	}
	return nil
}

// add runs a thread up to the instructions that read a character or match, and lists those in order of preference.
func (m *lockstep) add(t thread, at int) {
	for m.reached[t.pc] != m.round {
		m.reached[t.pc] = m.round
		m.work.steps++
		inst := &m.program.Inst[t.pc]
		switch inst.Op {
		case syntax.InstFail:
			return
		case syntax.InstNop:
		case syntax.InstAlt, syntax.InstAltMatch:
			m.add(thread{inst.Out, t.start, t.offsets}, at)
			t.pc = inst.Arg
			continue
		case syntax.InstEmptyWidth:
			if !holdsAt(syntax.EmptyOp(inst.Arg), m.text, at) {
				return
			}
		case syntax.InstCapture:
			if t.offsets != nil {
				if !m.work.spend(len(t.offsets)) {
					return
				}
				t.offsets = slices.Clone(t.offsets)
				t.offsets[inst.Arg] = at
			}
		default:
			m.next = append(m.next, t)
			return
		}
		t.pc = inst.Out
	}
}
