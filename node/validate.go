package node

import (
	"context"
	"errors"
	"io"
	"iter"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// ValidateOptions say which data to check against which SHACL shapes. Shapes or ShapesGraph must be set.
type ValidateOptions struct {
	// Shapes is a document of shapes, in any format that Load reads. Base resolves its relative IRIs.
	Shapes io.Reader
	Base   string
	// ShapesGraph names a stored graph of shapes. rdf.DefaultGraph is the unnamed one.
	ShapesGraph rdf.Term
	// Graphs are merged into the data graph. With none, that is the unnamed graph, or with Union all graphs.
	Graphs []rdf.Term
	Union  bool
	// Inferred adds the triples that Reason has inferred to the unnamed graph.
	Inferred bool
	// AsOf, unless empty, has an earlier state validated, as in QueryOptions. ShapesGraph is read in that state too.
	AsOf string
	// Limit is the most results in the report; 100,000 if zero.
	Limit int
}

// Validation is the outcome of Validate.
type Validation struct {
	conforms bool
	warnings []string
	report   iter.Seq[[]rdf.Quad]
}

// Conforms reports whether there are no results, of any severity.
func (v *Validation) Conforms() bool { return v.conforms }

// Warnings say what is unlikely to be meant, such as shapes that target no node, and if the report stops at its limit.
func (v *Validation) Warnings() []string { return v.warnings }

// Report yields the triples of the standard validation report, each with an empty G.
func (v *Validation) Report() iter.Seq[rdf.Quad] {
	return func(yield func(rdf.Quad) bool) {
		for quads := range v.report {
			for _, q := range quads {
				if !yield(q) {
					return
				}
			}
		}
	}
}

// Validate checks stored data against SHACL shapes: the core constraints, and those in SPARQL.
// Data that does not conform is no error. An ill-formed shape is ErrInvalid.
func (n *Node) Validate(ctx context.Context, options ValidateOptions) (*Validation, error) {
	if err := options.check(); err != nil {
		return nil, fault.Mark(ErrInvalid, err)
	}
	if n.guest.client() != nil {
		return n.guest.validate(ctx, options)
	}
	account, err := n.memory.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer account.Close()
	graph := shacl.NewGraph(account)
	var ignored sparql.Warnings
	if options.Shapes != nil {
		parsing := n.api.loader.Options()
		parsing.Base, parsing.Account, parsing.OnIgnore = options.Base, account, ignored.Ignored
		if err := rdfio.Load(ctx, options.Shapes, parsing, func(quads []rdf.Quad) error { return graph.Add(ctx, quads) }); err != nil {
			return nil, markSyntax(err)
		}
	}
	engine := n.api.Engine("")
	engine.Store, err = n.storeAsOf(ctx, "", options.AsOf)
	if err != nil {
		return nil, err
	}
	if options.Inferred {
		engine.Store = source.WithInferred(engine.Store)
	}
	from := engine.Store.Read()
	defer from.Hold()()
	if options.ShapesGraph != "" {
		if err := graph.AddStored(ctx, from, storedName(options.ShapesGraph)); err != nil {
			return nil, err
		}
	}
	shapes, err := shacl.Compile(ctx, graph, nil)
	if err != nil {
		return nil, err
	}
	report, err := shapes.Validate(ctx, from, shacl.Options{Graphs: options.dataGraphs(), Limit: options.Limit, Engine: engine, Account: account})
	if err != nil {
		return nil, err
	}
	return &Validation{report.Conforms(), append(ignored.List(), report.Warnings...), report.Quads()}, nil
}

func (o *ValidateOptions) check() error {
	switch {
	case o.Shapes == nil && o.ShapesGraph == "":
		return errors.New("there are no shapes; set Shapes or ShapesGraph")
	case o.Union && len(o.Graphs) > 0:
		return errors.New("set Graphs or Union, not both")
	case o.Limit < 0:
		return errors.New("the Limit cannot be negative")
	}
	return nil
}

func (o *ValidateOptions) dataGraphs() (graphs source.Graphs) {
	for _, graph := range o.Graphs {
		graphs.Only = append(graphs.Only, storedName(graph))
	}
	if len(o.Graphs) == 0 && !o.Union {
		graphs.Only = []rdf.Term{""}
	}
	return graphs
}

// storedName returns what a graph's quads have as their G.
func storedName(graph rdf.Term) rdf.Term {
	if graph == rdf.DefaultGraph {
		return ""
	}
	return graph
}
