package selection

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// testChunk is the text that is allocated at a time for the quads to test.
const testChunk = 16 << 10

// matcher is the part of a selector that tells which entries are selected.
type matcher struct {
	decoder quadkey.Decoder
	leader
	// ignoresObjects says that neither the conditions nor the output depend on an object.
	ignoresObjects bool
	// unnamed says that the unnamed graph is selected. graphs, unless nil, lists the others that are.
	unnamed bool
	graphs  map[string]bool
	screen  screen
	// triples are the alternatives to test, with the shape that they share.
	triples  map[source.Triple]bool
	shape    source.Triple
	subjects region.Spans
	// seeker is nil unless only some triple terms are selected.
	seeker *quadkey.TripleSeeker
	// test, unless nil, is the conditions that need the whole quad.
	test func(rdf.Quad) bool
	// read marks the positions that triples and test depend on. tested has
	// the last quad's terms there, cut from text, and passed is how it fared.
	read             [4]bool
	tested           [4]rdf.Term
	text             *strings.Builder
	passed, anyTried bool
	// lastUnnamed is the last key visited in the unnamed graph, less its graph.
	lastUnnamed []byte
	// misses counts the rows since one passed the Bloom filter. missedHead has the predicate and object of a recent one.
	misses     int
	missedHead []byte
}

func (s *selector) compileMatcher() error {
	req := requestOf(s.Selection)
	for _, g := range s.Graphs {
		if s.graphs == nil {
			s.graphs = map[string]bool{}
		}
		s.graphs[string(g)] = true
	}
	s.screen = newScreen(s.Within)
	s.unnamed = !s.Named && (s.graphs == nil || s.graphs[""])
	for _, t := range req.Triples {
		if s.triples == nil {
			s.triples, s.shape = map[source.Triple]bool{}, t
		}
		s.triples[t] = true
	}
	s.subjects = quadkey.SubjectSpans(req.Triples, req.SubjectPrefix)
	s.seeker = quadkey.NewTripleSeeker(req.Objects)
	s.read[source.Subject], s.read[source.Object] = req.SubjectPrefix != "", len(req.Objects) > 0
	if s.triples != nil {
		s.read = [4]bool{true, true, true, true}
	}
	s.test = WholeQuadTest(req)
	err := cmp.Or(s.addFilter(), s.addClue())
	s.ignoresObjects = !s.sendsObjects() && !s.read[source.Object] && source.Position(s.SieveAt) != source.Object
	return err
}

// sendsObjects reports whether any row of the output may have its object.
func (s *selector) sendsObjects() bool {
	switch {
	case s.Inferred, s.Window != nil, s.merger != nil:
		return true
	case s.Output == protocol.Selection_OUTPUT_QUADS:
		return !s.SkipObjects
	case s.Output == protocol.Selection_OUTPUT_GROUPS:
		return source.Position(s.GroupBy) == source.Object
	}
	return s.Output != protocol.Selection_OUTPUT_COUNT
}

// WholeQuadTest returns the request's conditions beyond triples and graphs, or nil if it has none.
func WholeQuadTest(req *source.Request) func(rdf.Quad) bool {
	if len(req.Objects) == 0 && req.SubjectPrefix == "" && req.Clue == nil {
		return nil
	}
	if triples := newTripleRanges(req.Objects); triples != nil && req.SubjectPrefix == "" && req.Clue == nil {
		return func(q rdf.Quad) bool { return triples.hold(q.O) }
	}
	return (&source.Request{Objects: req.Objects, Clue: req.Clue, SubjectPrefix: req.SubjectPrefix}).Admits
}

// match returns the entry's quad if it is selected. A quad whose object is a
// reference is not tested in full: the caller does that once it has the text.
func (s *selector) match(e store.Entry) *quadkey.Row {
	if e.Key[0] == keyspace.CAN && s.subjects != nil && !s.seekSubject(e.Key) || s.seeker != nil && !s.seekTriple(e.Key) {
		return nil
	}
	row := s.decode(e, !s.ignoresObjects)
	if row == nil || s.screen.Hides() && !s.screen.shows(row) || len(s.Sieve) > 0 && !s.passesBloomFilter(e.Key, row) {
		return nil
	}
	graphBytes := len(row[source.Graph]) + 1
	shown, sure := !isInferred(row), true
	if s.Window != nil {
		shown = inWindow(s.Window, e.Version.Stamp(), isInferred(row))
	} else if s.Inferred {
		shown, sure = s.showInferred(e.Key, row)
	}
	if !shown || !s.selectsGraph(row[source.Graph]) || (s.triples != nil || s.test != nil) && !s.passes(row) {
		return nil
	}
	if s.inIndex && !s.leads(s.decoder.Cue, row) {
		return nil
	}
	if s.merger != nil && !s.merger.isNew(e.Key[:len(e.Key)-graphBytes]) {
		return nil
	}
	if !sure {
		row[source.Graph] = inferredGraph
	}
	return row
}

func (m *matcher) selectsGraph(graph []byte) bool {
	if len(graph) == 0 {
		return m.unnamed
	}
	return m.graphs == nil || m.graphs[string(graph)]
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
func (s *selector) seekSubject(key []byte) bool {
	graph := key[:bytes.IndexByte(key, 0)+1]
	if len(graph) == 0 {
		return true // decoding tells that it is malformed
	}
	next := s.subjects.FirstFrom(key[len(graph):])
	switch {
	case next == nil:
		s.part.SkipTo(region.Prefix(graph).Hi)
	case !bytes.Equal(next, key[len(graph):]):
		s.part.SkipTo(slices.Concat(graph, next))
	default:
		return true
	}
	return false
}
