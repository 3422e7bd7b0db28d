// Package rdfio reads and writes RDF documents: N-Triples, N-Quads, Turtle,
// TriG, RDF/XML and JSON-LD. docs/formats.md describes what users see.
//
// Bytes are decompressed and decoded to UTF-8 in one place, openText. A parser
// for the syntax reads that text through a window, and hands its statements to
// a sink, which checks, skips and batches them.
package rdfio

import (
	"context"
	"fmt"
	"io"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/jsonld"
	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

// Options says how to read one document. The zero value detects everything and is strict.
type Options struct {
	// Name stands in messages, and its extension is a hint for detection.
	Name string
	// Format, if set, is enforced. Otherwise it is detected.
	Format Format
	// Base resolves relative IRIs. Without one they are invalid.
	Base string
	// Graph receives the triples of the unnamed graph.
	Graph rdf.Term
	// Lenient skips malformed triples and statements instead of stopping at the first.
	Lenient bool
	// OnSkip, if set, hears of everything that Lenient skips.
	OnSkip func(*SyntaxError)
	// BlankScope starts every blank node label, and must itself be a valid one.
	// If it is empty, Parse keeps labels as written and Load derives a scope.
	BlankScope string
	// Charset names the encoding of a text that has no byte order mark. The
	// default is what an XML declaration says, or else UTF-8.
	Charset string
	// Contexts are JSON-LD contexts that need no fetching.
	Contexts Contexts
	// FetchContext opens any other JSON-LD context, and is only given http and
	// https URLs. If it is nil, documents that need one are refused.
	FetchContext func(ctx context.Context, url string) (*fetch.Response, error)
	// OnIgnore, if set, hears of what a syntax itself says to leave out, such as a key that no JSON-LD context defines.
	OnIgnore func(*SyntaxError)
	// Direction says how JSON-LD's "@direction" is stored.
	Direction jsonld.Direction
	// Patch, unless nil, takes the rows of a document that is an RDF Patch, of which nothing is emitted. Without it such a document is malformed.
	// A patch keeps its blank node labels, has no base, and is never read leniently.
	Patch *Patch
	// TempDir is where Load spools a large stream. The default is os.TempDir.
	TempDir string
	// Account, if set, is charged what the parser holds. A parse may then wait for memory, or fail with memory.ErrCrowded.
	Account *memory.Account
}

// Parse reads a document, plain or compressed, and passes its quads to emit in
// batches. Every quad passes rdf.Quad.Validate. The slice is reused once emit
// returns. The terms stay valid, but share blocks of memory with their
// neighbours: clone the few that outlive the rest.
//
// A malformed document gives a *SyntaxError, possibly after some batches.
// Errors from r, emit and ctx can be recognised with errors.Is.
func Parse(ctx context.Context, r io.Reader, opts Options, emit func([]rdf.Quad) error) error {
	if opts.Graph == rdf.DefaultGraph {
		opts.Graph = ""
	}
	if err := opts.validate(); err != nil {
		return err
	}
	text, release, err := openText(ctx, r, opts)
	if err != nil {
		return err
	}
	defer release()
	in := &window{name: opts.Name, source: text, footprint: newFootprint(ctx, opts)}
	defer in.footprint.release()
	if opts.Format == 0 {
		opts.Format, err = detect(in, opts)
		if err != nil {
			return err
		}
	}
	if opts.Format == RDFPatch {
		return parsePatch(ctx, in, opts)
	}
	if opts.Patch != nil {
		opts.Patch.afterQuads = true
	}
	return parseText(ctx, in, opts, emit)
}

func parseText(ctx context.Context, in *window, opts Options, emit func([]rdf.Quad) error) error {
	out := newSink(ctx, in, opts, emit)
	defer out.footprint.release()
	var err error
	switch opts.Format {
	case NTriples, NQuads:
		err = parseLines(in, out, opts.Format)
	case Turtle, TriG:
		err = parseTurtle(in, out, opts)
	case RDFXML:
		err = parseRDFXML(in, out, opts.Base)
	case JSONLD:
		err = parseJSONLD(ctx, in, out, opts)
	}
	if err != nil {
		return err
	}
	return out.flush()
}

// validate reports a bad option as a fault at the document's start: options
// come from users, who must hear of it as malformed input.
func (o Options) validate() error {
	refuse := func(format string, args ...any) error {
		return faultAt(o.Name, lexical.Position{}, fmt.Sprintf(format, args...))
	}
	if o.Format != 0 && o.Format != RDFPatch && !o.Format.known() {
		return refuse("there is no format number %d", int(o.Format))
	}
	if o.Base != "" {
		if err := rdf.IRI(o.Base).Validate(); err != nil {
			return refuse("the base %.120q %v", o.Base, err)
		}
	}
	if o.BlankScope != "" {
		if err := rdf.Blank(o.BlankScope).Validate(); err != nil {
			return refuse("the blank node scope %.120q %v", o.BlankScope, err)
		}
	}
	if err := (rdf.Quad{S: rdfNil, P: rdfType, O: rdfNil, G: o.Graph}).Validate(); err != nil {
		return refuse("%v", err)
	}
	return nil
}
