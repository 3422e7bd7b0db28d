package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// choice is a flag that takes one of a few words.
type choice struct {
	value   *string
	allowed []string
}

// addChoice adds such a flag, whose default is what value holds.
func addChoice(verb *cobra.Command, value *string, name, usage string, allowed ...string) {
	verb.Flags().Var(choice{value, allowed}, name, usage)
	// This fails only for a flag that does not exist.
	_ = verb.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(allowed, cobra.ShellCompDirectiveNoFileComp))
}

func (c choice) String() string { return *c.value }
func (c choice) Type() string   { return strings.Join(c.allowed, "|") }

func (c choice) Set(word string) error {
	if !slices.Contains(c.allowed, word) {
		return fmt.Errorf("choose one of %s", strings.Join(c.allowed, ", "))
	}
	*c.value = word
	return nil
}

func addStaleFlag(verb *cobra.Command, stale *bool) {
	verb.Flags().BoolVar(stale, "stale", false, "answer from whatever copies can be reached, and warn if that is less than all")
}

func addInferredFlag(verb *cobra.Command, inferred *bool) {
	verb.Flags().BoolVar(inferred, "inferred", false, "also see the triples that reason has inferred, in the default graph")
}

func addCatchUpFlag(verb *cobra.Command, catchUp *bool) {
	verb.Flags().BoolVar(catchUp, "catch-up", false, "as --inferred, but first wait until they take in every commit so far")
}

func addViaFlag(verb *cobra.Command, via *string) {
	addChoice(verb, via, "via", "use this index; the answer is the same", "dht", "can")
}

func addMessageFlag(verb *cobra.Command, message *string) {
	verb.Flags().StringVar(message, "message", "", "describe the commit with this `TEXT`")
}

// moment is a flag that may not be empty, since an unset variable in a script would otherwise stand for the present.
type moment struct{ text *string }

func (m moment) String() string { return *m.text }
func (moment) Type() string     { return "COMMIT|TIME" }

func (m moment) Set(text string) error {
	if text == "" {
		return errors.New("give a commit, a time in RFC 3339, or an age such as 2h")
	}
	*m.text = text
	return nil
}

func addAsOfFlag(verb *cobra.Command, asOf *string) {
	verb.Flags().Var(moment{asOf}, "as-of", "read the graph as it was at a commit, a time in RFC 3339, or an age such as 2h")
}
