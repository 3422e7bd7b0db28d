package graph

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxSpareOutput is the largest buffer kept for another part.
	maxSpareOutput = 2 << 20
	// testChunk is the text that is allocated at a time for the quads to test.
	testChunk = 16 << 10
)

var spareOutputs = sync.Pool{New: func() any { return new(rowWriter) }}

// selector runs a protocol.Selection at a holder.
type selector struct {
	*protocol.Selection
	graphs map[string]bool
	// triples are the alternatives to test, with the shape that they share.
	triples  map[source.Triple]bool
	shape    source.Triple
	subjects region.Spans
	// test, unless nil, is the conditions that need the whole quad.
	test func(rdf.Quad) bool
	// read marks the positions that triples and test depend on. tested has
	// the last quad's terms there, cut from text, and passed is how it fared.
	read             [4]bool
	tested           [4]rdf.Term
	text             *strings.Builder
	passed, anyTried bool

	sample  sample
	decoder quadkey.Decoder
	sent    uint64
	// lastBare is the last key visited in the unnamed graph, less its graph.
	lastBare []byte
}

// Compiler returns the shard layer's Config.Compile.
func Compiler(compileFilter source.FilterCompiler) func([]byte) (shard.Program, error) {
	return func(program []byte) (shard.Program, error) {
		s := &selector{Selection: &protocol.Selection{}}
		if err := proto.Unmarshal(program, s.Selection); err != nil || max(s.GroupBy, s.SieveAt) > uint32(source.Graph) || len(s.Sieve)%sieveWordBytes != 0 {
			return nil, errors.New("the selection is malformed")
		}
		req := requestOf(s.Selection)
		for _, g := range s.Graphs {
			if s.graphs == nil {
				s.graphs = map[string]bool{}
			}
			s.graphs[string(g)] = true
		}
		for _, t := range req.Triples {
			if s.triples == nil {
				s.triples, s.shape = map[source.Triple]bool{}, t
			}
			s.triples[t] = true
		}
		s.subjects = quadkey.SubjectSpans(req.Triples, req.SubjectPrefix)
		for at, name := range []string{"?s", "?p", "?o", "?g"} {
			s.read[at] = s.triples != nil || strings.Contains(req.Filter, name) || strings.Contains(req.Filter, "$"+name[1:])
		}
		s.read[source.Subject] = s.read[source.Subject] || req.SubjectPrefix != ""
		// The object also decides whether test applies.
		s.read[source.Object] = true
		var err error
		s.test, err = wholeQuadTest(req, compileFilter)
		return s.run, err
	}
}

// wholeQuadTest returns the request's conditions beyond triples and graphs, or nil if it has none.
func wholeQuadTest(req *source.Request, compileFilter source.FilterCompiler) (func(rdf.Quad) bool, error) {
	rest := &source.Request{Objects: req.Objects, SubjectPrefix: req.SubjectPrefix}
	if req.Filter != "" {
		filter, err := compileFilter(req.Filter)
		return func(q rdf.Quad) bool { return rest.Admits(q) && filter(q) }, err
	}
	if len(req.Objects) > 0 || req.SubjectPrefix != "" {
		return rest.Admits, nil
	}
	return nil, nil
}

func (s *selector) run(r *shard.Reading) error {
	if quadkey.Name(r.Region.Lo[0]) == "" {
		return errors.New("the shard holds no quads")
	}
	out := spareOutputs.Get().(*rowWriter)
	*out = rowWriter{bytes: out.bytes[:0]}
	switch s.Output {
	case protocol.Selection_OUTPUT_QUADS:
		r.ScanAll(func(e store.Entry) { s.send(r, out, e) })
	case protocol.Selection_OUTPUT_STAR:
		s.star(r, out)
	case protocol.Selection_OUTPUT_COUNT:
		s.count(r, out)
	case protocol.Selection_OUTPUT_GROUPS:
		s.groups(r, out)
	case protocol.Selection_OUTPUT_ESTIMATE:
		s.estimate(r, out)
	case protocol.Selection_OUTPUT_CENSUS:
		s.census(r, out)
	default:
		return errors.New("the holder does not know this selection; it may run an older version")
	}
	if r.Output = out.bytes; cap(out.bytes) <= maxSpareOutput {
		r.Output = append([]byte(nil), out.bytes...)
		spareOutputs.Put(out)
	}
	return nil
}

// match returns the entry's quad if it is selected. A quad whose object is a
// reference is not tested in full: the caller does that once it has the text.
func (s *selector) match(r *shard.Reading, e store.Entry) *quadkey.Row {
	if e.Key[0] == quadkey.CAN && s.subjects != nil && !s.seekSubject(r, e.Key) {
		return nil
	}
	row := s.decoder.Decode(e.Key, e.Value)
	if len(s.Sieve) > 0 && !sieve(s.Sieve).mayHold(row[s.SieveAt]) {
		return nil
	}
	shown, sure := !isInferred(row), true
	if s.Window != nil {
		shown = inWindow(s.Window, e.Version.Stamp(), isInferred(row))
	} else if s.Inferred {
		shown, sure = s.unveil(r, e.Key, row)
	}
	if !shown || s.Named && len(row[source.Graph]) == 0 || s.graphs != nil && !s.graphs[string(row[source.Graph])] {
		return nil
	}
	if (s.triples != nil || s.test != nil) && !s.passes(row) {
		return nil
	}
	if !sure {
		row[source.Graph] = inferredGraph
	}
	return row
}

// passes tests a row's terms. In key order they mostly repeat, and then so does the outcome.
func (s *selector) passes(row *quadkey.Row) bool {
	changed := !s.anyTried
	for at, term := range row {
		if !s.read[at] || string(s.tested[at]) == string(term) {
			continue
		}
		if s.text == nil || s.text.Cap()-s.text.Len() < len(term) {
			s.text = new(strings.Builder)
			s.text.Grow(max(len(term), testChunk))
		}
		s.text.Write(term)
		s.tested[at], changed = rdf.Term(s.text.String()[s.text.Len()-len(term):]), true
	}
	if changed {
		q := rdf.Quad{S: s.tested[0], P: s.tested[1], O: s.tested[2], G: s.tested[3]}
		s.anyTried = true
		s.passed = (s.triples == nil || s.triples[project(q, s.shape)]) && (s.test == nil || quadkey.IsReference(q.O) || s.test(q))
	}
	return s.passed
}

// project returns the quad's terms at the positions that shape binds.
func project(q rdf.Quad, shape source.Triple) (t source.Triple) {
	if shape.S != "" {
		t.S = q.S
	}
	if shape.P != "" {
		t.P = q.P
	}
	if shape.O != "" {
		t.O = q.O
	}
	return t
}

// seekSubject reports whether a CAN key has a wanted subject, and skips ahead if not.
func (s *selector) seekSubject(r *shard.Reading, key []byte) bool {
	graph := key[:bytes.IndexByte(key, 0)+1]
	next := s.subjects.FirstFrom(key[len(graph):])
	switch {
	case next == nil:
		r.SkipTo(region.Prefix(graph).Hi)
	case !bytes.Equal(next, key[len(graph):]):
		r.SkipTo(slices.Concat(graph, next))
	default:
		return true
	}
	return false
}

func (s *selector) send(r *shard.Reading, out *rowWriter, e store.Entry) {
	row := s.match(r, e)
	if row == nil {
		return
	}
	if s.SkipObjects && !isInferred(row) && (s.test == nil || !quadkey.IsReference(row[source.Object])) {
		row[source.Object] = nil
	}
	out.add(1, row)
	r.Output = out.bytes
	if s.sent++; s.sent == s.Limit {
		r.Pause()
	}
}

// star takes back a subject's rows when one of its arms is certainly empty.
func (s *selector) star(r *shard.Reading, out *rowWriter) {
	var arm region.Span
	send := func(e store.Entry) { s.send(r, out, e) }
	for _, span := range r.Spans {
		subject, before := quadkey.Subject(span.Lo), *out
		for _, key := range s.Arms {
			arm.Lo = append(append(arm.Lo[:0], subject...), key...)
			arm.Hi = append(arm.Hi[:0], arm.Lo...)
			arm.Hi[len(arm.Hi)-1]++ // it is a field's end byte
			// A span is less than its subject at the edge of a shard or a page.
			wanted, sent := arm.Intersect(span), s.sent
			if !wanted.Empty() && !r.Scan(wanted, send) {
				return
			}
			if s.sent == sent && span.Covers(arm) {
				*out = before
				break
			}
		}
	}
}

// selectionOf returns the parts of a request that spans cannot ensure.
func selectionOf(req *source.Request, withTriples bool) *protocol.Selection {
	s := &protocol.Selection{
		Named: req.Graphs.Named, SubjectPrefix: []byte(req.SubjectPrefix), Filter: []byte(req.Filter), Limit: uint64(req.Limit),
		Inferred: req.Inferred, SkipObjects: req.SkipObjects,
	}
	// The graph of an inferred row is settled only after the sieve.
	if len(req.Among) > 0 && req.AmongAt != source.Graph {
		s.Sieve, s.SieveAt = newSieve(req.Among), uint32(req.AmongAt)
	}
	for _, g := range req.Graphs.Only {
		s.Graphs = append(s.Graphs, []byte(g))
	}
	for _, r := range req.Objects {
		s.Objects = append(s.Objects, &protocol.ObjectRange{
			Min: []byte(r.Min), Max: []byte(r.Max), Prefix: []byte(r.Prefix), Suffix: []byte(r.Suffix),
		})
	}
	for _, t := range req.Triples {
		if withTriples && t != (source.Triple{}) {
			s.Triples = append(s.Triples, &protocol.TriplePattern{Subject: []byte(t.S), Predicate: []byte(t.P), Object: []byte(t.O)})
		}
	}
	return s
}

func requestOf(s *protocol.Selection) *source.Request {
	req := &source.Request{SubjectPrefix: string(s.SubjectPrefix), Filter: string(s.Filter)}
	for _, r := range s.Objects {
		req.Objects = append(req.Objects, source.Range{
			Min: rdf.Term(r.Min), Max: rdf.Term(r.Max), Prefix: string(r.Prefix), Suffix: string(r.Suffix),
		})
	}
	for _, t := range s.Triples {
		req.Triples = append(req.Triples, source.Triple{S: rdf.Term(t.Subject), P: rdf.Term(t.Predicate), O: rdf.Term(t.Object)})
	}
	return req
}
