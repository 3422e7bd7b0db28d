package main

import (
	"strconv"
	"strings"
	"unicode"
)

// counted returns "1 quad" or "2 quads".
func counted(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.FormatInt(n, 10) + " " + noun
}

// shellWord quotes text, where needed, for a command that is ready to paste.
func shellWord(text string) string {
	plain := func(r rune) bool {
		return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("/._-:@+,=", r)
	}
	if text != "" && strings.TrimFunc(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }
