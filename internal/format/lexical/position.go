package lexical

import (
	"strings"
	"unicode/utf8"
)

// Position is a place in a text whose lines end in LF, CRLF or CR. The zero Position is its start.
type Position struct {
	lines, columns int
	afterCR        bool
}

// Line counts from 1.
func (p Position) Line() int { return p.lines + 1 }

// Column counts characters, from 1.
func (p Position) Column() int { return p.columns + 1 }

// After returns the position past some more text, which may be cut anywhere.
func (p Position) After(text string) Position {
	if text == "" {
		return p
	}
	p.lines += strings.Count(text, "\n")
	if returns := strings.Count(text, "\r"); returns > 0 {
		p.lines += returns - strings.Count(text, "\r\n")
	}
	if p.afterCR && text[0] == '\n' {
		p.lines--
	}
	p.afterCR = text[len(text)-1] == '\r'
	if end := strings.LastIndexAny(text, "\r\n"); end >= 0 {
		text, p.columns = text[end+1:], 0
	}
	for i := range len(text) {
		if utf8.RuneStart(text[i]) {
			p.columns++
		}
	}
	return p
}
