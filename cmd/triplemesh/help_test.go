package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var (
	// invocation is a command of an example: its verb, and what follows until the line or the command ends.
	invocation = regexp.MustCompile(`triplemesh ([a-z][a-z-]*)((?:'[^']*'|"\$\([^)]*\)"|"[^"]*"|\\\n|[^\n|&>)#;])*)`)
	word       = regexp.MustCompile(`(?:'[^']*'|"[^"]*"|[^\s\\])+`)
)

// commandLine finds a verb and checks its flags and the number of its arguments, without running it.
func commandLine(name, rest string) (*cobra.Command, error) {
	root, args := newApp().rootCommand(), []string{name}
	for _, w := range word.FindAllString(rest, -1) {
		args = append(args, strings.Trim(w, `'"`))
	}
	verb, args, err := root.Find(shieldNegativeNumbers(root, args))
	if err == nil {
		err = verb.ParseFlags(args)
	}
	if err == nil {
		err = verb.ValidateArgs(verb.Flags().Args())
	}
	return verb, err
}

func TestEveryVerbHasAnExampleThatParses(t *testing.T) {
	for _, verb := range newApp().rootCommand().Commands() {
		shown := false
		for _, parts := range invocation.FindAllStringSubmatch(verb.Example, -1) {
			found, err := commandLine(parts[1], parts[2])
			if err != nil {
				t.Errorf("%s: %v", parts[0], err)
			}
			shown = shown || found.Name() == verb.Name() || found.HasParent() && found.Parent().Name() == verb.Name()
		}
		if !shown {
			t.Errorf("the help of %s has no example of it", verb.Name())
		}
	}
}

func TestManualNamesEveryVerbAndFlag(t *testing.T) {
	page, err := os.ReadFile("../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, verb := range newApp().rootCommand().Commands() {
		if !regexp.MustCompile("`" + verb.Name() + "[ `]").Match(page) {
			t.Errorf("docs/cli.md lacks the verb %s", verb.Name())
		}
		verb.Flags().VisitAll(func(flag *pflag.Flag) {
			if !regexp.MustCompile("--" + flag.Name + `[^\w-]`).Match(page) {
				t.Errorf("docs/cli.md lacks %s --%s", verb.Name(), flag.Name)
			}
		})
	}
}
