package main

import (
	"errors"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

const termsHelp = `Terms are written as in Turtle (<iri>, '"text"@en', 42, rdf:type, a) or as a
bare absolute IRI. In a pattern, _ or ?name stands for any term, and default as G
names the unnamed graph. Common prefixes are known, and the table [prefixes] in
DIR/config.toml declares more.`

var (
	number   = regexp.MustCompile(`^[+-]?(\d+|\d*\.\d+|(\d+\.?\d*|\.\d+)[eE][+-]?\d+)$`)
	date     = regexp.MustCompile(`^-?\d{4,}-\d\d-\d\d(Z|[+-]\d\d:\d\d)?$`)
	dateTime = regexp.MustCompile(`^-?\d{4,}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?$`)
)

// shieldNegativeNumbers puts a space before each argument such as -5 that is not
// a flag's value, so that it is not taken for a flag. A term may start with a space.
func shieldNegativeNumbers(root *cobra.Command, args []string) []string {
	shielded := append([]string{}, args...)
	verb, _, err := root.Find(args)
	if err != nil {
		return shielded
	}
	for i := 0; i < len(args) && args[i] != "--"; i++ {
		if name, isFlag := strings.CutPrefix(args[i], "--"); isFlag {
			if flag := verb.Flags().Lookup(name); flag != nil && flag.NoOptDefVal == "" {
				i++
			}
		} else if strings.HasPrefix(args[i], "-") && number.MatchString(args[i]) {
			shielded[i] = " " + args[i]
		}
	}
	return shielded
}

// patternArgs accepts S P O [G], and no arguments if the pattern is optional.
func patternArgs(optional bool) cobra.PositionalArgs {
	return func(verb *cobra.Command, args []string) error {
		if len(args) == 3 || len(args) == 4 || optional && len(args) == 0 {
			return nil
		}
		return errors.New("a pattern is S P O [G], with _ for any term, but got " + counted(int64(len(args)), "argument") + patternAdvice(verb, args))
	}
}

func (a *app) parsePattern(args []string) (rdf.Pattern, error) {
	var terms [4]string
	copy(terms[:], args)
	for _, arg := range args {
		// An unset shell variable must not widen a delete.
		if strings.TrimSpace(arg) == "" {
			return rdf.Pattern{}, usagef(`an argument is empty; write _ for any term, or '""' for the empty string`)
		}
		if arg == "*" {
			return rdf.Pattern{}, usagef("write _ for any term, not *")
		}
	}
	pattern, err := api.ParsePattern(terms, a.settings.prefixes)
	if err != nil {
		return pattern, usageError{err}
	}
	return pattern, nil
}

// parseBound reads --min or --max. Dates and strings need no quotes there.
func (a *app) parseBound(flag, text string) (rdf.Term, error) {
	const xsd = "http://www.w3.org/2001/XMLSchema#"
	switch {
	case text == "":
		return "", nil
	case date.MatchString(text):
		return rdf.TypedLiteral(text, rdf.IRI(xsd+"date")), nil
	case dateTime.MatchString(text):
		return rdf.TypedLiteral(text, rdf.IRI(xsd+"dateTime")), nil
	case !number.MatchString(text) && !strings.ContainsAny(text[:1], `"'<`):
		return rdf.Literal(text), nil
	}
	term, err := rdfio.ParseTerm(text, a.settings.prefixes)
	if err != nil {
		return "", usagef("--%s: %w", flag, err)
	}
	return term, nil
}

// selectionFlags narrow a pattern.
type selectionFlags struct {
	client.Selection
	min, max string
}

func addSelectionFlags(verb *cobra.Command) *selectionFlags {
	s := &selectionFlags{}
	flags := verb.Flags()
	flags.StringVar(&s.min, "min", "", "only objects of at least this `VALUE`: a number, a date or a string")
	flags.StringVar(&s.max, "max", "", "only objects of at most this `VALUE`")
	flags.StringVar(&s.Prefix, "prefix", "", "only objects that start with this `TEXT`")
	flags.StringVar(&s.Suffix, "suffix", "", "only objects that end with this `TEXT`")
	flags.StringVar(&s.SubjectPrefix, "subject-prefix", "", "only subjects whose IRI starts with this `TEXT`")
	addViaFlag(verb, &s.Via)
	return s
}

func (a *app) parseSelection(flags *selectionFlags, args []string) (s client.Selection, err error) {
	s = flags.Selection
	s.Pattern, err = a.parsePattern(args)
	if err != nil {
		return s, err
	}
	s.Min, err = a.parseBound("min", flags.min)
	if err != nil {
		return s, err
	}
	s.Max, err = a.parseBound("max", flags.max)
	return s, err
}
