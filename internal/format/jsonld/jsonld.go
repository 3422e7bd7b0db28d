// Package jsonld makes quads of a JSON-LD 1.1 document. docs/json-ld.md describes what users see.
//
// The W3C's "JSON-LD 1.1 Processing Algorithms and API" expands a document, gathers its nodes in a map, and
// writes out the map. This package gives the same quads in one walk, and builds neither of the two:
//
//   - The text stays as it is. An index of its brackets lets the walk step over a value (json.go).
//   - Each object is surveyed to learn what kind it is (object.go). Its quads then go straight to the sink (walk.go).
//   - A context holds only its own terms and points to the rest. Applying it again costs one look-up (context.go).
//   - All that is held beside the text is counted and bounded (budget.go).
//
// Where the specification drops a statement for an invalid IRI or language tag, the sink is told of a fault.
// Messages start with the specification's error code.
package jsonld

import (
	"context"
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

// Options says how to read one document.
type Options struct {
	// Base resolves relative IRIs, and the references to contexts. It is empty or absolute.
	Base string
	// Start, unless empty, is the text of a context that is in force before the document's own.
	Start string
	// Open returns the context that a reference names. The URL is the reference
	// resolved, or the reference itself if it has no base. Each URL is opened once.
	Open      func(url, reference string) (Remote, error)
	Direction Direction
}

// Remote is a document that holds a context.
type Remote struct {
	// URL is where it came from in the end, which is the base of the references in it.
	URL  string
	Text string
}

// Sink takes the result. An error from any method ends the reading, and Read returns it.
type Sink interface {
	// Add takes a quad that passes rdf.Quad.Validate.
	Add(rdf.Quad) error
	// Skip hears of something that cannot be stored, though the rest of the document can.
	Skip(*Error) error
	// Notice hears of something that the specification says to ignore, which is no fault. It hears each cause once, at the end.
	Notice(*Error)
	// Fresh returns a new blank node, and Labelled the one for any label.
	Fresh() rdf.Term
	Labelled(label string) rdf.Term
	// Reserve is called before the bytes held, apart from the text, rise to a new total.
	Reserve(bytes int64) error
}

// Error is a fault of the document.
type Error struct {
	At    lexical.Position
	Cause string
	// ignorable marks the flaw of a node that is worth no more than a notice.
	ignorable bool
}

func (e *Error) Error() string { return fmt.Sprintf("%d:%d: %s", e.At.Line(), e.At.Column(), e.Cause) }

// reader is the state of one Read.
type reader struct {
	Options
	budget
	sink     Sink
	document *document
	// current is the value of the document that is being read. A fault in a remote context is placed there.
	current value
	remotes map[string]*remote
	// productive is set once the document has shown that it is more than plain JSON.
	productive bool
	notices    []*Error
	noticed    map[string]bool
}

// Read passes a document's quads to the sink. A fault of the document or of its contexts is an *Error.
func Read(ctx context.Context, text string, options Options, sink Sink) error {
	r := &reader{Options: options, sink: sink, remotes: map[string]*remote{}, noticed: map[string]bool{}}
	r.budget = budget{ctx: ctx, reserve: sink.Reserve, refuse: func(cause string) error { return r.errorAt(r.current, "%s", cause) }}
	r.document = &document{url: options.Base, text: text}
	r.current = value{document: r.document}
	if err := r.admit(r.document); err != nil {
		return err
	}
	root := r.document.root()
	if !root.isObject() && !root.isArray() {
		return r.errorAt(root, "a JSON-LD document is an object or an array")
	}
	active, err := r.startingScope()
	if err != nil {
		return err
	}
	if err := r.element(active, place{top: true}, root); err != nil {
		return err
	}
	if !r.productive && strings.Contains(text, `"`) {
		return r.errorAt(root, `this is plain JSON: it has no "@context", and none of its keys is an IRI; add a context, or give one with --context FILE`)
	}
	for _, notice := range r.notices {
		sink.Notice(notice)
	}
	return nil
}

// notice keeps word of something that is ignored, if it is the first of its kind.
func (r *reader) notice(v value, cause string) {
	if len(r.notices) < maxNotices && !r.noticed[cause] {
		r.keepNotice(v.errorf("%s", cause))
	}
}

func (r *reader) keepNotice(notice *Error) {
	if len(r.notices) < maxNotices && !r.noticed[notice.Cause] {
		r.noticed[notice.Cause], r.notices = true, append(r.notices, notice)
	}
}

// errorAt places a cause at a value. One in a remote context is placed where the document uses it.
func (r *reader) errorAt(v value, format string, args ...any) *Error {
	fault := v.errorf(format, args...)
	if v.document == r.document {
		return fault
	}
	return r.current.errorf("in %s, at %v", v.document.name, fault)
}

// invalid is the error for a document that breaks a rule of the specification, which names each with a code.
func (r *reader) invalid(v value, code, format string, args ...any) error {
	return r.errorAt(v, "invalid JSON-LD: %s: %s", code, fmt.Sprintf(format, args...))
}

// mistyped is invalid for a value of the wrong type.
func (r *reader) mistyped(m member, code, wanted string) error {
	return r.invalid(m.value, code, "%.60q must be %s, not %s", m.key, wanted, m.describe())
}
