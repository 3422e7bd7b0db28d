package rdfio

import (
	"errors"
	"fmt"
	"io"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/rdf"
)

// Writer writes one document, in constant memory. Every term keeps its spelling.
// After an error, every call returns that error.
type Writer interface {
	// Write adds valid quads, and passes them on before it returns.
	// A format without graphs leaves out G.
	Write(quads []rdf.Quad) error
	// Close ends the document. It does not close the underlying writer.
	Close() error
}

// NewWriter returns a Writer of a format. Turtle and TriG declare those of the
// prefixes that they use, and RDF/XML borrows their names; prefixes may be nil.
// Quads that come grouped by graph and subject give the shortest output.
func NewWriter(w io.Writer, format Format, prefixes map[string]string) Writer {
	stream := &streamWriter{w: w}
	switch format {
	case NTriples, NQuads:
		stream.encoder = lineEncoder{graphs: format == NQuads}
	case Turtle, TriG:
		stream.encoder = newTurtleEncoder(format == TriG, prefixes)
	case RDFXML:
		stream.encoder = newXMLEncoder(prefixes)
	case JSONLD:
		stream.encoder = &jsonEncoder{}
	default:
		stream.err = fmt.Errorf("there is no format number %d to write", int(format))
	}
	return stream
}

// encoder appends the pieces of a document to dst.
type encoder interface {
	encode(dst []byte, quads []rdf.Quad) ([]byte, error)
	finish(dst []byte) []byte
}

type streamWriter struct {
	encoder encoder
	w       io.Writer
	buffer  []byte
	err     error
}

// ErrUnwritable marks a quad that the chosen format has no way to write.
var ErrUnwritable = errors.New("the format cannot write a quad")

func unwritable(format string, args ...any) error {
	return fault.Mark(ErrUnwritable, fmt.Errorf(format, args...))
}

var errClosed = errors.New("the RDF writer is closed")

func (s *streamWriter) Write(quads []rdf.Quad) error {
	for len(quads) > 0 && s.err == nil {
		size := min(len(quads), batchQuads)
		s.buffer, s.err = s.encoder.encode(s.buffer[:0], quads[:size])
		if s.err == nil {
			_, s.err = s.w.Write(s.buffer)
		}
		quads = quads[size:]
	}
	return s.err
}

func (s *streamWriter) Close() error {
	if errors.Is(s.err, errClosed) {
		return nil
	}
	if s.err != nil {
		return s.err
	}
	if ending := s.encoder.finish(s.buffer[:0]); len(ending) > 0 {
		_, s.err = s.w.Write(ending)
		if s.err != nil {
			return s.err
		}
	}
	s.err = errClosed
	return nil
}

// lineEncoder writes N-Triples or N-Quads.
type lineEncoder struct {
	graphs bool
}

func (e lineEncoder) encode(dst []byte, quads []rdf.Quad) ([]byte, error) {
	for _, q := range quads {
		if !e.graphs {
			q.G = ""
		}
		dst = append(q.Append(dst), '\n')
	}
	return dst, nil
}

func (lineEncoder) finish(dst []byte) []byte { return dst }
