package surface

import (
	"regexp"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

var (
	listedVerb = regexp.MustCompile(`(?m)^  (\S+) `)
	// listedFlag finds a flag's letter, its name and the word that stands for its value.
	listedFlag = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S)?`)
)

// verbsAndFlags goes by the program's help.
func verbsAndFlags(t *testing.T, program string) []string {
	section := func(heading string, verb ...string) string {
		help := e2e.Command{Program: program, Args: append(verb, "--help")}.Run(t).Want(0).Stdout
		_, rest, _ := strings.Cut(help, "\n"+heading+":\n")
		body, _, _ := strings.Cut(rest, "\n\n")
		return body
	}
	lines := flagsIn("triplemesh", section("Flags"))
	for _, match := range listedVerb.FindAllStringSubmatch(section("Available Commands"), -1) {
		verb := match[1]
		lines = append(append(lines, "verb "+verb), flagsIn(verb, section("Flags", verb))...)
	}
	return lines
}

func flagsIn(verb, help string) (lines []string) {
	for _, match := range listedFlag.FindAllStringSubmatch(help, -1) {
		letter, name, value := match[1], match[2], ""
		if match[3] != "" {
			value = " VALUE"
		}
		lines = append(lines, "flag "+verb+" "+name+value)
		if letter != "" {
			lines = append(lines, "flag "+verb+" "+letter+value)
		}
	}
	return lines
}
