package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

// eyeCommand is Debian's name for the EYE reasoner.
const eyeCommand = "eye.pvm"

// notation writes N3 in which each term is a number, so that eye knows nothing but our rules.
type notation struct {
	bytes.Buffer
	spelled map[rdf.Term]rdf.Term
	meant   map[rdf.Term]rdf.Term
}

func (n *notation) spell(term rdf.Term) rdf.Term {
	if term[0] == '?' {
		return term
	}
	if n.spelled[term] == "" {
		name := rdf.IRI(fmt.Sprint("urn:term:t", len(n.spelled)))
		if term.Kind() == rdf.KindLiteral {
			name = rdf.Literal(name.Value())
		}
		n.spelled[term], n.meant[name] = name, term
	}
	return n.spelled[term]
}

func (n *notation) triples(triples ...rules.Triple) {
	for _, t := range triples {
		fmt.Fprintf(n, "%s %s %s .\n", n.spell(t[0]), n.spell(t[1]), n.spell(t[2]))
	}
}

func (n *notation) rule(body []rules.Triple, head rules.Triple) {
	n.WriteString("{ ")
	n.triples(body...)
	fmt.Fprintf(n, "%s log:rawType ?kind . ?kind log:notEqualTo log:Literal .\n", head[0])
	if slices.Contains(rules.Reflexive, head[1]) {
		fmt.Fprintf(n, "%s log:notEqualTo %s .\n", head[0], n.spell(head[2]))
	}
	n.WriteString("} => { ")
	n.triples(head)
	n.WriteString("} .\n")
}

// listRule writes a rule that spreads ?list, for lists of one length.
func (n *notation) listRule(rule rules.Rule, length int) {
	body, heads := slices.Clone(rule.Schema), []rules.Triple{}
	var data []rules.Triple
	for i, cell := 1, rdf.Term("?list"); i <= length; i++ {
		member, next := rdf.Term(fmt.Sprint("?member", i)), rdf.Term(fmt.Sprint("?cell", i))
		if i == length {
			next = rules.Term("rdf:nil")
		}
		body = append(body, rules.Triple{cell, rules.Term("rdf:first"), member}, rules.Triple{cell, rules.Term("rdf:rest"), next})
		fill := func(atom rules.Triple) rules.Triple {
			if atom[2] == "?list*" {
				atom[2] = member
			}
			return atom
		}
		for _, atom := range rule.Data {
			data = append(data, fill(atom))
		}
		heads, cell = append(heads, fill(rule.Head)), next
	}
	for _, head := range slices.Compact(heads) {
		n.rule(slices.Concat(body, data), head)
	}
}

const numberedVariable = "?p#"

// numberedRule writes a rule once for each term so far that numberedVariable may stand for.
func (n *notation) numberedRule(rule rules.Rule) {
	for _, term := range slices.Sorted(maps.Keys(n.spelled)) {
		if !rulestest.Admits(numberedVariable, term) {
			continue
		}
		atoms := slices.Concat([]rules.Triple{rule.Head}, rule.Schema, rule.Data)
		for i := range atoms {
			if at := slices.Index(atoms[i][:], numberedVariable); at >= 0 {
				atoms[i][at] = term
			}
		}
		n.rule(atoms[1:], atoms[0])
	}
}

func closureByEye(t *testing.T, set rules.Ruleset, asserted []rules.Triple) map[rules.Triple]bool {
	n := &notation{spelled: map[rdf.Term]rdf.Term{}, meant: map[rdf.Term]rdf.Term{}}
	n.WriteString("@prefix log: <http://www.w3.org/2000/10/swap/log#> .\n")
	n.triples(asserted...)
	closure, longest := map[rules.Triple]bool{}, 0
	for _, triple := range asserted {
		closure[triple] = true
		if triple[1] == rules.Term("owl:intersectionOf") {
			longest = max(longest, len(rulestest.Members(triple[2], asserted)))
		}
	}
	for _, rule := range set {
		switch text := fmt.Sprint(rule); {
		case strings.Contains(text, "?list*"):
			for length := range longest {
				n.listRule(rule, length+1)
			}
		case strings.Contains(text, numberedVariable):
			n.numberedRule(rule)
		default:
			n.rule(slices.Concat(rule.Schema, rule.Data), rule.Head)
		}
	}
	var complaints bytes.Buffer
	eye := exec.CommandContext(t.Context(), eyeCommand, "--nope", "--quiet", "--no-qnames", "--pass-only-new", writeFile(t, t.TempDir(), "input.n3", n.String()))
	eye.Stderr = &complaints
	output, err := eye.Output()
	if err != nil {
		t.Fatalf("eye: %v\n%s", err, &complaints)
	}
	for _, q := range parseDocument(t, "output.ttl", string(output)) {
		if triple := (rules.Triple{n.meant[q.S], n.meant[q.P], n.meant[q.O]}); rulestest.Kept(triple) {
			closure[triple] = true
		}
	}
	return closure
}

func compareWithEye(t *testing.T, size int, pattern string) {
	Need(t, "Debian's eye", exec.Command(eyeCommand, "--version"))
	paths, err := filepath.Glob(filepath.Join(w3c.DataDir(t), pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no files match %s: %v", pattern, err)
	}
	nodes := Swarm(t, size)
	nodes[0].Run("put", paths...).Want(0)
	asserted := shownTriples(t, nodes[0])
	report := closeData(t, nodes[0], "--rules", "owl")
	t.Logf("%d triples were asserted: %+v", len(asserted), report)
	if report.Inferred < 1000 {
		t.Error("too few triples were inferred")
	}
	wantClosure(t, nodes[size-1], closureByEye(t, rulestest.Named(t, "owl"), asserted))
}

func TestClosureOfSchemaOrgEqualsEyes(t *testing.T) { compareWithEye(t, 2, "schemaorg/*.ttl.gz") }

func TestLongReasoningEqualsEyesOnQUDT(t *testing.T) {
	OnlyIfLarge(t, "test-reasoning")
	compareWithEye(t, 4, "qudt/*.ttl.gz")
}
