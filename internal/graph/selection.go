package graph

import (
	"bytes"
	"errors"
	"slices"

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
	// estimateKeys is how many keys of a shard an estimate may read.
	estimateKeys = 512
	// maxGroups is how many groups a holder adds up before it sends them.
	maxGroups = 4096
)

// selector runs a protocol.Selection at a holder.
type selector struct {
	*protocol.Selection
	graphs map[string]bool
	// triples are the alternatives to test, with the shape that they share.
	triples  map[source.Triple]bool
	shape    source.Triple
	subjects region.Spans
	// test, unless nil, is the conditions that need the whole quad.
	test    func(rdf.Quad) bool
	decoder quadkey.Decoder
	sent    uint64
	// lastBare is the last key visited in the unnamed graph, less its graph.
	lastBare []byte
}

// Compiler returns the shard layer's Config.Compile.
func Compiler(compileFilter source.FilterCompiler) func([]byte) (shard.Program, error) {
	return func(program []byte) (shard.Program, error) {
		s := &selector{Selection: &protocol.Selection{}}
		if err := proto.Unmarshal(program, s.Selection); err != nil || s.GroupBy > uint32(source.Graph) {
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
	out := &rowWriter{}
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
	r.Output = out.bytes
	return nil
}

// match returns the entry's quad if it is selected. A quad whose object is a
// reference is not tested in full: the caller does that once it has the text.
func (s *selector) match(r *shard.Reading, e store.Entry) *quadkey.Row {
	if e.Key[0] == quadkey.CAN && s.subjects != nil && !s.seekSubject(r, e.Key) {
		return nil
	}
	row := s.decoder.Decode(e.Key, e.Value)
	shown, sure := !isInferred(row), true
	if s.Window != nil {
		shown = inWindow(s.Window, e.Version.Stamp(), isInferred(row))
	} else if s.Inferred {
		shown, sure = s.unveil(r, e.Key, row)
	}
	if !shown || s.Named && len(row[source.Graph]) == 0 || s.graphs != nil && !s.graphs[string(row[source.Graph])] {
		return nil
	}
	if s.triples != nil || s.test != nil && !quadkey.IsReference(row[source.Object]) {
		if q := row.Quad(); s.triples != nil && !s.triples[project(q, s.shape)] || s.test != nil && !s.test(q) {
			return nil
		}
	}
	if !sure {
		row[source.Graph] = inferredGraph
	}
	return row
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
	out.add(1, row)
	r.Output = out.bytes
	if s.sent++; s.sent == s.Limit {
		r.Pause()
	}
}

// star takes back a subject's rows when one of its arms is certainly empty.
func (s *selector) star(r *shard.Reading, out *rowWriter) {
	var subject []byte
	var before rowWriter
	lacking := false
	for _, span := range r.Spans {
		if next := quadkey.Subject(span.Lo); !bytes.Equal(next, subject) {
			subject, before, lacking = next, *out, false
		}
		if lacking {
			continue
		}
		sent := s.sent
		if !r.Scan(span, func(e store.Entry) { s.send(r, out, e) }) {
			return
		}
		// A span that is all of an arm is a prefix ending in a field's end byte.
		if lacking = s.sent == sent && span.IsPrefix() && span.Lo[len(span.Lo)-1] == 0 && isArm(span.Lo); lacking {
			*out = before
		}
	}
}

// isArm tells an arm's prefix, of two or three fields, from a whole key at which a scan resumed.
func isArm(prefix []byte) bool {
	fields := bytes.Count(prefix[len(quadkey.Subject(prefix)):], []byte{0})
	return fields == 1 || fields == 2
}

// tallied returns how many of the shard's quads are in the chosen graphs, if its tally tells.
func (s *selector) tallied(r *shard.Reading) (n uint64, known bool) {
	named := r.Tally.Live - r.Tally.Bare - r.Tally.Inferred
	switch {
	case r.Region.Lo[0] == quadkey.CAN, s.Window != nil, s.Inferred && r.Tally.Inferred > 0:
		return r.Tally.Live, false
	case s.graphs == nil && s.Named:
		return named, true
	case s.graphs == nil:
		return r.Tally.Bare + named, true
	}
	unnamed := s.graphs[""]
	if unnamed && !s.Named {
		n = r.Tally.Bare
	}
	if unnamed && len(s.graphs) == 1 {
		return n, true
	}
	return n + named, named == 0
}

func (s *selector) count(r *shard.Reading, out *rowWriter) {
	n, known := s.tallied(r)
	if !known || n > 0 && (!r.Whole || s.test != nil) {
		n = 0
		r.ScanAll(func(e store.Entry) {
			switch row := s.match(r, e); {
			case row == nil:
			case isInferred(row), s.test != nil && quadkey.IsReference(row[source.Object]):
				out.add(1, row)
				r.Output = out.bytes
			default:
				n++
			}
		})
	}
	if n > 0 {
		out.add(n, &quadkey.Row{})
	}
}

func (s *selector) groups(r *shard.Reading, out *rowWriter) {
	at := source.Position(s.GroupBy)
	var terms [][]byte
	var counts []uint64
	places := map[string]int{}
	flush := func() {
		for i, term := range terms {
			var row quadkey.Row
			row[at] = term
			out.add(counts[i], &row)
		}
		terms, counts, r.Output = terms[:0], counts[:0], out.bytes
		clear(places)
	}
	last := 0
	r.ScanAll(func(e store.Entry) {
		row := s.match(r, e)
		switch {
		case row == nil:
			return
		case isInferred(row), quadkey.IsReference(row[source.Object]) && (s.test != nil || at == source.Object):
			out.add(1, row)
			r.Output = out.bytes
			return
		case last < len(terms) && bytes.Equal(terms[last], row[at]):
			counts[last]++
			return
		}
		var seen bool
		if last, seen = places[string(row[at])]; seen {
			counts[last]++
			return
		}
		last, places[string(row[at])] = len(terms), len(terms)
		terms, counts = append(terms, bytes.Clone(row[at])), append(counts, 1)
		if len(terms) == maxGroups || len(row[at]) > maxGroups {
			flush()
		}
	})
	flush()
}

func (s *selector) estimate(r *shard.Reading, out *rowWriter) {
	n, _ := s.tallied(r)
	if !r.Whole && n > 0 {
		var seen, matched uint64
		for _, span := range r.Spans {
			r.Peek(span, func(e store.Entry) bool {
				if seen++; s.match(r, e) != nil {
					matched++
				}
				return seen < estimateKeys
			})
			if seen >= estimateKeys {
				// The spans hold between what was seen and all of the shard.
				matched = matched * (seen + r.Tally.Live) / (2 * seen)
				break
			}
		}
		n = matched
	}
	if n > 0 {
		out.add(n, &quadkey.Row{})
	}
}

// selectionOf returns the parts of a request that spans cannot ensure.
func selectionOf(req *source.Request, withTriples bool) *protocol.Selection {
	s := &protocol.Selection{
		Named: req.Graphs.Named, SubjectPrefix: []byte(req.SubjectPrefix), Filter: []byte(req.Filter), Limit: uint64(req.Limit),
		Inferred: req.Inferred,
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
