package httpapi

import (
	"context"
	"io"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/rdf"
)

// publish stores each graph of the documents as an event, all in one write.
func (s *Server) publish(x *exchange) error {
	options, err := s.putOptions(x)
	if err != nil {
		return err
	}
	parse, err := x.parser()
	if err != nil {
		return err
	}
	report := startReporter(x)
	defer report.stop()
	report.watch(&options)

	var graphs []string
	var documents int64
	load := func(ctx context.Context, document io.Reader, options rdfio.Options, emit func([]rdf.Quad) error) error {
		if options.Graph != "" {
			return parse(ctx, document, options, emit)
		}
		options.Graph = bulk.FreshGraph()
		used := false
		return parse(ctx, document, options, func(quads []rdf.Quad) error {
			if !used && slices.ContainsFunc(quads, func(q rdf.Quad) bool { return q.G == options.Graph }) {
				used, graphs = true, append(graphs, options.Graph.Value())
			}
			return emit(quads)
		})
	}
	totals, err := bulk.Apply(x.ctx, x.backend.Notifier().Events(), report.options(), func(change *bulk.Change) (err error) {
		documents, err = x.loadDocuments(load, options, func(quads []rdf.Quad) error { return change.Put(x.ctx, quads) })
		return err
	})
	if err != nil {
		return err
	}
	result := resultOf(totals)
	result.Graphs, result.Documents = graphs, documents
	return report.succeed(result)
}
