package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/triplemesh/triplemesh/internal/net/admit"
)

// otherNames are what users of other programs type for a verb.
var otherNames = map[string][]string{
	"node":      {"start", "run", "serve", "join", "init", "console"},
	"put":       {"load", "import", "insert", "add"},
	"delete":    {"remove", "rm"},
	"query":     {"sparql", "select"},
	"subscribe": {"watch"},
	"dump":      {"export", "backup"},
	"log":       {"history"},
	"revert":    {"undo"},
	"status":    {"peers", "members"},
}

const prologue = `(?i)^\s*((PREFIX\s+\S*:|BASE)\s*<[^>]*>\s*)*`

// These only choose the advice that follows an error.
var (
	startsQuery  = regexp.MustCompile(prologue + `(SELECT|ASK|CONSTRUCT|DESCRIBE)[\s{*?]`)
	startsUpdate = regexp.MustCompile(prologue + `(INSERT|DELETE|WITH|LOAD|CLEAR|DROP|CREATE|ADD|COPY|MOVE)[\s{]`)
)

// explainUsage adds to an error in the form of a command line.
func explainUsage(verb *cobra.Command, err error) error {
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok && unknown.GetSpecifiedShortnames() != "" {
		err = fmt.Errorf("%w; flags start with two dashes, and are written out", err)
	}
	if takesArguments := verb.Use != verb.Name(); takesArguments {
		err = fmt.Errorf("%w\nUsage: %s %s", err, verb.Parent().CommandPath(), strings.ReplaceAll(verb.Use, "\n  ", "\n       "))
	}
	return usagef("%w\nSee '%s --help'.", err, verb.CommandPath())
}

func noArgs(verb *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return nil
	case strings.HasPrefix(args[0], admit.TokenPrefix) && verb.Flags().Lookup("invite") != nil:
		return fmt.Errorf("write --invite before the token %s", args[0])
	default:
		return fmt.Errorf("%s takes only flags, and %q is none", verb.Name(), args[0])
	}
}

// operationArgs accepts the text of a query or an update, or none.
func operationArgs(_ *cobra.Command, args []string) error {
	if len(args) > 1 {
		return fmt.Errorf("the SPARQL text is one argument, but got %d; put it in single quotes", len(args))
	}
	return nil
}

// patternAdvice follows the news that these arguments are too few or too many for a pattern.
func patternAdvice(verb *cobra.Command, args []string) string {
	switch {
	case len(args) != 1:
		return ""
	case startsQuery.MatchString(args[0]) && verb.Flags().Lookup("query") != nil:
		return "; give SPARQL as --query TEXT"
	case startsQuery.MatchString(args[0]):
		return "; run SPARQL with: triplemesh query TEXT"
	case len(strings.Fields(args[0])) >= 3:
		return "; give each term as an argument of its own"
	default:
		return ""
	}
}

// operationAdvice follows a syntax error in the text that a verb was given.
func operationAdvice(verb, text string) string {
	switch info, err := os.Stat(text); {
	case err == nil && !info.IsDir():
		return "\nTo read the text from that file, use --file " + shellWord(text)
	case verb == "query" && startsUpdate.MatchString(text):
		return "\nThat is an update; run it with: triplemesh update"
	case verb == "update" && startsQuery.MatchString(text):
		return "\nThat is a query; run it with: triplemesh query"
	default:
		return ""
	}
}

// pathAdvice follows the news that there is no such file.
func pathAdvice(path string) string {
	switch {
	case strings.HasPrefix(path, "http://"), strings.HasPrefix(path, "https://"):
		return "\nURLs are not fetched: pipe the download in, and give - as the file. One quad is put as S P O [G]"
	case strings.HasPrefix(path, "<"):
		return "\nOne quad is put as S P O [G], each term an argument of its own"
	default:
		return ""
	}
}
