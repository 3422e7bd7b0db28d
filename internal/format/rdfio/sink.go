package rdfio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	batchQuads = 2048
	// batchBytes ends a batch of large terms early.
	batchBytes = 4 << 20
	// quadBytes is the size of a quad without its text.
	quadBytes = 64
	// smallQuadBytes is a size at which no term can be over its limit.
	smallQuadBytes = 16 << 10
)

// node is a term as parsed. If it has a flaw, the syntax around it is sound but
// the term cannot be stored, which spoils exactly the triples that use it.
// A node without a flaw passes rdf.Term.Validate.
type node struct {
	term rdf.Term
	flaw *SyntaxError
}

// sink takes a parser's statements, and batches or skips them.
type sink struct {
	blankNodes
	ctx      context.Context
	in       *window
	graph    rdf.Term
	lenient  bool
	onSkip   func(*SyntaxError)
	onIgnore func(*SyntaxError)
	emit     func([]rdf.Quad) error

	batch     []rdf.Quad
	size      int
	footprint *footprint
	// err ends the parse: a fault that is not to be skipped, or the failure of emit.
	err error
}

func newSink(ctx context.Context, in *window, opts Options, emit func([]rdf.Quad) error) *sink {
	return &sink{
		blankNodes: newBlankNodes(opts.BlankScope, opts.Format),
		ctx:        ctx, in: in, graph: opts.Graph, lenient: opts.Lenient, onSkip: opts.OnSkip, onIgnore: opts.OnIgnore, emit: emit, footprint: newFootprint(ctx, opts),
	}
}

// add takes a statement whose terms are of kinds that fit their positions.
// The zero graph is the unnamed one.
func (s *sink) add(subject, predicate, object, graph node) error {
	if s.err != nil {
		return s.err
	}
	if flaw := cmp.Or(subject.flaw, predicate.flaw, object.flaw, graph.flaw); flaw != nil {
		return s.skip(flaw)
	}
	q := rdf.Quad{S: subject.term, P: predicate.term, O: object.term, G: cmp.Or(graph.term, s.graph)}
	size := len(q.S) + len(q.P) + len(q.O) + len(q.G)
	if size > smallQuadBytes {
		if err := q.Validate(); err != nil {
			return s.skip(s.faultHere(err.Error()))
		}
	}
	s.batch = append(s.batch, q)
	s.size += size
	if len(s.batch) == batchQuads || s.size >= batchBytes {
		return s.flush()
	}
	return nil
}

func (s *sink) flush() error {
	if s.err == nil {
		s.err = s.ctx.Err()
	}
	if s.err == nil {
		s.err = s.footprint.reach(int64(s.size + quadBytes*len(s.batch)))
	}
	if s.err == nil && len(s.batch) > 0 {
		s.err = s.emit(s.batch)
	}
	s.batch, s.size = s.batch[:0], 0
	return s.err
}

// skippable returns err if the parser may skip past it. Otherwise it returns
// the error that ends the parse, which is the earliest one.
func (s *sink) skippable(err error) (*SyntaxError, error) {
	if fatal := cmp.Or(s.err, s.in.err); fatal != nil {
		return nil, fatal
	}
	if fault, ok := errors.AsType[*SyntaxError](err); ok && s.lenient {
		return fault, nil
	}
	return nil, err
}

// skip reports a fault and returns nil, or returns it if the parse is strict.
func (s *sink) skip(fault *SyntaxError) error {
	if !s.lenient {
		return s.fail(fault)
	}
	if s.onSkip != nil {
		s.onSkip(fault)
	}
	return nil
}

// notice reports something that the syntax itself says to leave out.
func (s *sink) notice(omission *SyntaxError) {
	if s.onIgnore != nil {
		s.onIgnore(omission)
	}
}

// skipThrough is skip for a fault that cost the text up to a line.
func (s *sink) skipThrough(fault *SyntaxError, lastLine int) error {
	report := *fault
	if lastLine > fault.Line {
		report.Cause += fmt.Sprintf("; skipped through line %d", lastLine)
	}
	return s.skip(&report)
}

// fail ends the parse, lenient or not.
func (s *sink) fail(err error) error {
	s.err = cmp.Or(s.err, err)
	return s.err
}

// faultHere places a cause at the current token.
func (s *sink) faultHere(cause string) *SyntaxError { return s.in.errorAt(s.in.start, cause) }

// flawed returns a node that cannot be stored. A strict parse will fail with its flaw.
func (s *sink) flawed(cause string) node {
	flaw := s.faultHere(cause)
	if !s.lenient && s.err == nil {
		s.err = flaw
	}
	return node{flaw: flaw}
}

// checked returns the node for a term that may be malformed.
func (s *sink) checked(t rdf.Term) node {
	err := t.Validate()
	switch {
	case err == nil:
		return node{term: t}
	case !utf8.ValidString(string(t)):
		return s.flawed(notUTF8)
	case t.Kind() == rdf.KindLiteral:
		return s.flawed(fmt.Sprintf("%.120s %v", t, err))
	default:
		return s.flawed(fmt.Sprintf("%.120q %v", t.Value(), err))
	}
}

// resolved returns the node for an IRI reference.
func (s *sink) resolved(base, ref string) node {
	absolute, err := iri.Resolve(base, ref)
	if err != nil {
		return s.flawed(fmt.Sprintf("%.120q is a relative IRI, and no base IRI is set", ref))
	}
	return s.checked(rdf.IRI(absolute))
}

// tagged returns the node for a string with a language tag, or with none if tag is empty.
func (s *sink) tagged(text, tag string) node {
	if tag != "" && !lexical.IsTag(tag) {
		return s.flawed(fmt.Sprintf("%.60q is not a language tag such as en or en-GB", tag))
	}
	return s.checked(rdf.LangLiteral(text, tag))
}

var tooDeepTriple = fmt.Sprintf("triple terms are nested more than %d deep", lexical.MaxTripleDepth)

// triple returns the node for a triple term, whose parts are of kinds that fit their positions.
func (s *sink) triple(subject, predicate, object node) node {
	switch flaw := cmp.Or(subject.flaw, predicate.flaw, object.flaw); {
	case flaw != nil:
		return node{flaw: flaw}
	case rdfterm.Depth(object.term) >= lexical.MaxTripleDepth:
		return s.flawed(tooDeepTriple)
	}
	return node{term: s.join(lexical.TripleOpening, string(subject.term), " ", string(predicate.term), " ", string(object.term), lexical.TripleClosing)}
}

// typed returns the node for a literal of a datatype.
func (s *sink) typed(text string, datatype node) node {
	if datatype.flaw != nil {
		return datatype
	}
	return s.checked(rdf.TypedLiteral(text, datatype.term))
}
