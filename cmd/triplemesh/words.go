package main

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/triplemesh/triplemesh/internal/api"
)

// counted returns "1 quad" or "2 quads".
func counted(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.FormatInt(n, 10) + " " + noun
}

// changesOf words what a write has really changed, and its commit. It is empty if the node does not know.
func changesOf(result api.Result) string {
	if result.Added == nil || result.Removed == nil {
		return ""
	}
	changes := fmt.Sprintf("%d added, %d removed", *result.Added, *result.Removed)
	if result.Commit == "" {
		return changes + ", no commit"
	}
	return changes + ", commit " + result.Commit
}

// sayWritten sums up a write, and adds its changes.
func (a *app) sayWritten(result api.Result, parts ...string) {
	if changes := changesOf(result); changes != "" {
		parts = append(parts, changes)
	}
	if len(parts) > 0 {
		a.say("%s", strings.Join(parts, "; "))
	}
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
