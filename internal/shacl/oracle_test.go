package shacl_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/rdf"
)

var oracle = flag.String("oracle", "", "a folder in which npm has installed rdf-validate-shacl and n3")

// oracleScript turns a list of shapes and data in N-Triples into a list of results for each.
const oracleScript = `
import fs from "fs"; import N3 from "n3"; import Validator from "rdf-validate-shacl";
const store = text => new N3.Store(new N3.Parser({ blankNodePrefix: "" }).parse(text)), all = [];
for (const [shapes, data] of JSON.parse(fs.readFileSync(0))) {
	const report = await new Validator(store(shapes), { maxNodeChecks: 0 }).validate(store(data));
	all.push(report.results.map(r => [r.focusNode, r.value, r.sourceShape, r.sourceConstraintComponent].map(t => t ? t.value + (t.language ?? "") : "").join(" ")));
}
console.log(JSON.stringify(all));`

func ntriples(quads []rdf.Quad) string {
	var text strings.Builder
	for _, q := range quads {
		text.WriteString(q.String() + "\n")
	}
	return text.String()
}

func TestCoreAgreesWithAnotherValidator(t *testing.T) {
	if *oracle == "" {
		t.Skip("this needs -oracle")
	}
	var inputs [][2]string
	var texts []string
	var ours, theirs [][]string
	for seed := range *seeds {
		g := newGenerator(seed)
		g.core = true
		shapes, data := g.shapes(), g.statements(18)
		inputs, texts = append(inputs, [2]string{ntriples(parse(t, shapes)), ntriples(parse(t, data))}), append(texts, shapes+data)
		report, err := compile(t, shapes).Validate(t.Context(), sourceOf(t, parse(t, data)), shacl.Options{})
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		var results []string
		for _, r := range report.Results {
			results = append(results, r.Focus.Value()+r.Focus.Lang()+" "+r.Value.Value()+r.Value.Lang()+" "+r.Shape.Value()+" "+r.Component.Value())
		}
		ours = append(ours, results)
	}
	input, err := json.Marshal(inputs)
	if err != nil {
		t.Fatal(err)
	}
	node := exec.CommandContext(t.Context(), "node", "--input-type=module", "--eval", oracleScript)
	node.Dir, node.Stdin, node.Stderr = *oracle, bytes.NewReader(input), t.Output()
	output, err := node.Output()
	if err == nil {
		err = json.Unmarshal(output, &theirs)
	}
	if err != nil || len(theirs) != len(ours) {
		t.Fatalf("the other validator gave %d reports: %v", len(theirs), err)
	}
	results := 0
	for seed := range ours {
		slices.Sort(ours[seed])
		slices.Sort(theirs[seed])
		results += len(ours[seed])
		if !slices.Equal(ours[seed], theirs[seed]) {
			t.Errorf("seed %d gives\n%s\nand the other validator\n%s\nfor\n%s", seed, strings.Join(ours[seed], "\n"), strings.Join(theirs[seed], "\n"), texts[seed])
		}
	}
	t.Logf("%d reports with %d results", len(ours), results)
}
