package node

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shacl/shacltest"
	"github.com/triplemesh/triplemesh/rdf"
)

// The shapes and the data of every test are stored in graphs of their own, and validated at another node.
func TestW3CSHACLOnThreeNodes(t *testing.T) {
	nodes, tests := loopbackSwarm(t, 3, 512, 16), 0
	shacltest.RunW3C(t, func(t *testing.T, shapes, data []rdf.Quad) ([]rdf.Quad, error) {
		tests++
		shapesGraph, dataGraph := rdf.IRI(fmt.Sprint("test:shapes", tests)), rdf.IRI(fmt.Sprint("test:data", tests))
		var quads []rdf.Quad
		for graph, triples := range map[rdf.Term][]rdf.Quad{shapesGraph: shapes, dataGraph: data} {
			for _, q := range triples {
				q.G = graph
				quads = append(quads, q)
			}
		}
		if err := nodes[0].Put(t.Context(), quads...); err != nil {
			t.Fatal(err)
		}
		validation, err := nodes[2].Validate(t.Context(), ValidateOptions{ShapesGraph: shapesGraph, Graphs: []rdf.Term{dataGraph}})
		if err != nil {
			return nil, err
		}
		return slices.Collect(validation.Report()), nil
	})
}

func TestValidateChoosesItsGraphs(t *testing.T) {
	n := loopbackSwarm(t, 1, 0, 0)[0]
	const data = `<e:a> <e:age> 1 . <e:g> { <e:a> <e:age> 1 . <e:b> <e:age> 2 } <e:h> { <e:b> <e:age> 3 }`
	if _, err := n.Load(t.Context(), strings.NewReader(data), LoadOptions{Format: "trig"}); err != nil {
		t.Fatal(err)
	}
	shapes := func(count string) *strings.Reader {
		return strings.NewReader(`PREFIX sh: <http://www.w3.org/ns/shacl#> <e:S> sh:targetSubjectsOf <e:age>; sh:path <e:age>; sh:maxCount ` + count + ".")
	}
	for _, c := range []struct {
		options  ValidateOptions
		conforms bool
	}{
		{ValidateOptions{}, true},
		{ValidateOptions{Graphs: []rdf.Term{rdf.DefaultGraph, "<e:g>"}}, true},
		{ValidateOptions{Graphs: []rdf.Term{"<e:h>", "<e:g>"}}, false},
		{ValidateOptions{Union: true}, false},
	} {
		c.options.Shapes = shapes("1 ")
		got, err := n.Validate(t.Context(), c.options)
		if err != nil || got.Conforms() != c.conforms || len(got.Warnings()) > 0 {
			t.Errorf("%+v gives %+v, %v", c.options, got, err)
		}
	}
	var before Committed
	if err := errors.Join(
		n.Update(t.Context(), `INSERT DATA { <e:c> <e:age> 4 }`, QueryOptions{Committed: &before}),
		n.Update(t.Context(), `INSERT DATA { <e:c> <e:age> 5 }`, QueryOptions{}),
	); err != nil {
		t.Fatal(err)
	}
	for asOf, conforms := range map[string]bool{before.ID: true, "": false} {
		if got, err := n.Validate(t.Context(), ValidateOptions{Shapes: shapes("1 "), AsOf: asOf}); err != nil || got.Conforms() != conforms {
			t.Errorf("as of %q: %+v, %v", asOf, got, err)
		}
	}
	for _, options := range []ValidateOptions{{}, {ShapesGraph: "<e:none>"}, {Shapes: shapes(`"1"`)}, {Shapes: shapes("")}, {Shapes: shapes("1 "), Limit: -1}} {
		if _, err := n.Validate(t.Context(), options); !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v gives %v, want ErrInvalid", options, err)
		}
	}
}
