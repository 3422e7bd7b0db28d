package main

import (
	"cmp"
	"context"
	"iter"
	"os"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/format/jsonld"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

func (a *app) putCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "put FILE|DIR|-...\n  triplemesh put S P O [G]",
		Short: "Store files, folders or one quad",
		Long: `Store files, folders or one quad, as one write: all of it, or nothing.

Files are N-Triples, N-Quads, Turtle, TriG, RDF/XML or JSON-LD, plain or as gz,
bz2 or zst. Putting the same file again changes nothing. An RDF Patch, as diff
prints it, is applied: its rows add and delete quads, in their order.

A JSON-LD context is read from beside its document or from --context. The node
fetches any other, if its --allow-url lets it.

Terms are written as in Turtle (<iri>, '"text"@en', 42, rdf:type, a) or as a
bare absolute IRI.`,
		Example: `  triplemesh put people.ttl dumps/
  curl -s https://example.org/data.nt.gz | triplemesh put --graph https://example.org/data -
  triplemesh put --replace --graph https://example.org/prices --message 'March prices' prices.ttl
  triplemesh put --context https://schema.org=schemaorg.jsonld recipe.jsonld
  triplemesh put https://example.org/ada foaf:name '"Ada"@en'`,
		Args: cobra.MinimumNArgs(1),
	}
	var options client.PutOptions
	flags := verb.Flags()
	graph := flags.String("graph", "", "put statements that name no graph into this `IRI`")
	contexts := a.addDocumentFlags(verb, &options)
	flags.StringVar(&options.Charset, "charset", "", "decode files from this `ENCODING`, such as windows-1252 (default: as they declare, or UTF-8)")
	flags.BoolVar(&options.Lenient, "lenient", false, "store what is well formed, and count and locate the rest")
	flags.BoolVar(&options.KeepLabels, "keep-labels", false, "keep blank node labels as they are, as when restoring a dump")
	flags.BoolVar(&options.Replace, "replace", false, "also delete whatever else the graph of --graph holds, in the same commit")
	options.Ack = api.AckQuorum
	addChoice(verb, &options.Ack, "ack", "return once a majority has the write, or once this node has queued it", api.AckQuorum, api.AckLocal)
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) (err error) {
		if err := a.completePutOptions(&options, contexts, *graph); err != nil {
			return err
		}
		switch {
		case options.Replace && *graph == "":
			return usagef("--replace needs --graph IRI, or --graph default for the unnamed graph")
		case options.Replace && options.Ack == api.AckLocal:
			return usagef("--replace depends on what the graph holds, so it cannot be queued; leave out --ack local")
		}

		var input *upload
		if spellsQuad(args) {
			input, err = a.uploadOfQuad(args)
			options.Format, options.KeepLabels = "nq", true
			if len(args) == 4 && !options.Replace {
				options.Graph = ""
			}
		} else {
			input, err = a.uploadOfFiles(verb.Context(), args, contexts)
		}
		if err != nil {
			return err
		}
		return target.use(verb.Context(), func(c *client.Client) error { return a.put(verb.Context(), c, input, options) })
	}
	return verb
}

// addDocumentFlags adds those that put and publish share.
func (a *app) addDocumentFlags(verb *cobra.Command, options *client.PutOptions) *contextFiles {
	flags := verb.Flags()
	flags.StringVar(&options.Format, "format", "", "read as `F`: nt, nq, ttl, trig, rdfxml, jsonld or, with put, rdfp (default: detect)")
	flags.StringVar(&options.Base, "base", "", "resolve relative IRIs against this `IRI` (default: the file's own file: URL)")
	flags.StringVar(&options.Direction, "direction", "", "store JSON-LD's @direction as `FORM`: tag, i18n-datatype, compound-literal or ignore (default: tag)")
	addMessageFlag(verb, &options.Message)
	return a.addContextFlag(verb)
}

// completePutOptions checks them, and --graph, and tells contexts how documents are read.
func (a *app) completePutOptions(options *client.PutOptions, contexts *contextFiles, graph string) (err error) {
	options.Graph, err = a.parseGraph(graph)
	if err != nil {
		return err
	}
	format, known := rdfio.FormatByName(options.Format)
	if rdfio.NamesPatch(options.Format) {
		format = rdfio.RDFPatch
	} else if !known && options.Format != "" {
		return usagef("--format must be nt, nq, ttl, trig, rdfxml, jsonld or rdfp, not %q", options.Format)
	}
	options.Base = strings.TrimSuffix(strings.TrimPrefix(options.Base, "<"), ">")
	if _, err := jsonld.ParseDirection(options.Direction); err != nil {
		return usagef("--%w", err)
	}
	contexts.reading = rdfio.Options{Format: format, Base: options.Base, Charset: options.Charset}
	return nil
}

// upload is the documents of one put.
type upload struct {
	documents iter.Seq2[client.Document, error]
	// size is their bytes, or 0 if that is unknown, and sent counts those that have been read.
	size int64
	sent atomic.Int64
}

func (a *app) upload(ctx context.Context, c *client.Client, input *upload, options client.PutOptions) (api.Result, error) {
	meter := a.startMeter()
	result, err := c.Put(ctx, input.documents, options, func(report api.Report) {
		if report.Skipped != "" {
			a.say("skipped %s", report.Skipped)
		}
		meter.showUpload(report, input.sent.Load(), input.size)
	})
	meter.stop()
	a.warn(result.Warnings...)
	return result, err
}

func (a *app) put(ctx context.Context, c *client.Client, input *upload, options client.PutOptions) error {
	result, err := a.upload(ctx, c, input, options)
	if err != nil {
		return err
	}
	summary := "stored " + counted(result.Put, "quad")
	if result.Queued {
		summary = "queued " + counted(result.Put, "quad")
	}
	if result.Deleted > 0 && !options.Replace {
		summary += " and " + counted(result.Deleted, "deletion")
	}
	if result.Documents > 1 {
		summary += " from " + counted(result.Documents, "file")
	}
	if result.Skipped > 0 {
		summary += "; skipped " + counted(result.Skipped, "malformed statement")
	}
	a.sayWritten(result, summary)
	return nil
}

// parseGraph returns the IRI that --graph names, or "" for the unnamed graph.
func (a *app) parseGraph(text string) (string, error) {
	if text == "" || text == string(rdf.DefaultGraph) {
		return "", nil
	}
	return a.parseIRI("graph", text)
}

// parseGraphs is for a --graph that may be repeated. It returns "default" for the unnamed graph.
func (a *app) parseGraphs(texts []string) (graphs []string, err error) {
	for _, text := range texts {
		graph, err := a.parseGraph(text)
		if err != nil {
			return nil, err
		}
		graphs = append(graphs, cmp.Or(graph, string(rdf.DefaultGraph)))
	}
	return graphs, nil
}

func (a *app) parseIRI(flag, text string) (string, error) {
	term, err := rdfio.ParseTerm(text, a.settings.prefixes)
	if err != nil {
		return "", usagef("--%s: %w", flag, err)
	}
	if term.Kind() != rdf.KindIRI {
		return "", usagef("--%s needs an IRI, not %s", flag, term)
	}
	return term.Value(), nil
}

// spellsQuad tells S P O [G] from three or four files, by the subject.
func spellsQuad(args []string) bool {
	if len(args) != 3 && len(args) != 4 {
		return false
	}
	_, err := os.Lstat(args[0])
	return err != nil && (strings.ContainsAny(args[0], `:<"?`) || args[0] == "_")
}

func (a *app) uploadOfQuad(args []string) (*upload, error) {
	pattern, err := a.parsePattern(args)
	if err != nil {
		return nil, err
	}
	if pattern.S == "" || pattern.P == "" || pattern.O == "" || len(args) == 4 && pattern.G == "" {
		return nil, usagef("put needs a term in every position; _ and ?name belong in patterns")
	}
	quad := rdf.Quad(pattern)
	if quad.G == rdf.DefaultGraph {
		quad.G = ""
	}
	if err := quad.Validate(); err != nil {
		return nil, usageError{err}
	}
	return &upload{documents: func(yield func(client.Document, error) bool) {
		yield(client.Document{Name: "the quad", Body: strings.NewReader(quad.String())}, nil)
	}}, nil
}
