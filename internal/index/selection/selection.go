// Package selection is the part of a read that runs at the holders of shards, so that only what is wanted crosses the network.
//
// A reader spells its request as a protocol.Selection (Of), and sends it with the spans of keys to read. The holder
// compiles it (Compile) and runs it on each of its shards in turn. It decodes each key, tests the quad against the
// selection's graphs, patterns and Bloom filter, and writes rows of the form asked for: quads, stars, a count,
// a list of graphs, an estimate or a census. Where a shard's tally already has the answer, no key is read.
//
// Invariants:
//
//   - A holder keeps nothing between calls. A call may end before any key, and the next may go to another holder.
//   - A holder never drops or counts a row that it cannot judge. It sends the row, and the reader decides. That happens for a long
//     object whose text is in another shard, for an inferred triple that another shard may have as asserted, and for a
//     triple whose graphs are merged and lie in two shards.
//   - A selection comes from another node, so nothing in it is trusted. A key that is no quad's fails the call.
package selection

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxPooledOutput is the largest buffer kept for another part.
const maxPooledOutput = 2 << 20

var outputPool = sync.Pool{New: func() any { return new(rowcodec.Writer) }}

// selector runs a protocol.Selection at a holder.
type selector struct {
	*protocol.Selection
	matcher
	// merger is nil unless the graphs are merged. Output is then what was asked for as MergedOutput.
	merger *merger
	// part is the one in hand, and out takes its rows.
	part   *shard.Reading
	out    *rowcodec.Writer
	sample sample
	sent   uint64
	// malformed, unless nil, is a key that could not be decoded.
	malformed []byte
}

// Compile returns the program that runs an encoded protocol.Selection. It serves one call, on one goroutine.
func Compile(encoded []byte) (shard.Program, error) {
	s := &selector{Selection: &protocol.Selection{}}
	if err := wire.Unmarshal(encoded, s.Selection); err != nil {
		return nil, fmt.Errorf("the selection is malformed: %w", err)
	}
	if max(s.GroupBy, s.SieveAt) > uint32(source.Graph) || len(s.Sieve)%bloomWordBytes != 0 {
		return nil, errors.New("the selection is malformed")
	}
	if s.Output == protocol.Selection_OUTPUT_MERGED {
		s.Output, s.merger = s.MergedOutput, &merger{}
	}
	return s.run, s.compileMatcher()
}

func (s *selector) run(r *shard.Reading) error {
	if !keyspace.HoldsQuads(r.Region.Lo[0]) {
		return errors.New("the shard holds no quads")
	}
	if err := s.enter(keyspace.Of(r.Region.Lo[0])); err != nil {
		return err
	}
	if s.merger != nil {
		if r.Region.Lo[0] == keyspace.CAN {
			return errors.New("the CAN cannot merge graphs")
		}
		s.merger.start(r.Spans.Hull())
		defer func() { r.ResumePast(s.merger.last) }()
	}
	out := outputPool.Get().(*rowcodec.Writer)
	*out = rowcodec.Writer{Bytes: out.Bytes[:0]}
	s.part, s.out = r, out
	same := s.decoder.Within(r.Spans.Hull())
	if s.Output == protocol.Selection_OUTPUT_QUADS {
		out.Constant = same
	}
	switch s.Output {
	case protocol.Selection_OUTPUT_QUADS:
		// So a query in an empty unnamed graph reads nothing, however full the others are.
		if n, known := s.countFromTally(); n > 0 || !known {
			r.ScanAll(s.send)
		}
	case protocol.Selection_OUTPUT_STAR:
		s.star()
	case protocol.Selection_OUTPUT_COUNT:
		s.count()
	case protocol.Selection_OUTPUT_GROUPS:
		s.groups()
	case protocol.Selection_OUTPUT_ESTIMATE:
		s.estimate()
	case protocol.Selection_OUTPUT_CENSUS:
		s.census()
	case protocol.Selection_OUTPUT_CUES:
		if err := s.listCues(); err != nil {
			return err
		}
	default:
		return errors.New("the holder does not know this selection; it may run an older version")
	}
	r.Output = out.Bytes
	if cap(out.Bytes) <= maxPooledOutput {
		r.Output = append([]byte(nil), out.Bytes...)
		outputPool.Put(out)
	}
	if s.malformed != nil {
		return fmt.Errorf("the holder has a key that is not a quad's: %.100q", s.malformed)
	}
	return nil
}

// decode is nil for an entry that is not a quad's, which fails the call.
func (s *selector) decode(e store.Entry, withObject bool) (row *quadkey.Row) {
	if withObject {
		row = s.decoder.Decode(e.Key, e.Value)
	} else {
		row = s.decoder.Split(e.Key)
	}
	if row == nil {
		s.malformed = bytes.Clone(e.Key)
		s.part.Pause()
	}
	return row
}

// needsReader reports whether only the reader can tell if the row just matched counts.
func (s *selector) needsReader(row *quadkey.Row) bool {
	return isInferred(row) || s.test != nil && s.read[source.Object] && quadkey.IsReference(row[source.Object]) || s.merger.mayRepeat()
}

// write sends the row just matched.
func (s *selector) write(row *quadkey.Row) {
	weight := uint64(1)
	if s.merger.mayRepeat() {
		weight = MayRepeatWeight
	}
	s.out.Add(weight, row)
	s.part.Output = s.out.Bytes
}

func (s *selector) send(e store.Entry) {
	row := s.match(e)
	if row == nil {
		return
	}
	if s.SkipObjects && !s.needsReader(row) {
		row[source.Object] = nil
	}
	s.write(row)
	s.advance(1)
}

// advance notes quads that have been sent or counted, and ends the call at the limit.
func (s *selector) advance(quads uint64) {
	s.sent += quads
	if s.sent >= s.Limit && s.Limit > 0 {
		s.part.Pause()
	}
}

// star takes back a subject's rows when one of its arms is certainly empty.
func (s *selector) star() {
	var arm region.Span
	for _, span := range s.part.Spans {
		if s.part.Abandoned() {
			return
		}
		subject, before := quadkey.Subject(span.Lo), *s.out
		for _, key := range s.Arms {
			arm.Lo = append(append(arm.Lo[:0], subject...), key...)
			arm.Hi = append(arm.Hi[:0], arm.Lo...)
			arm.Hi[len(arm.Hi)-1]++ // it is a field's end byte
			// A span is less than its subject at the edge of a shard or a page.
			wanted, sent := arm.Intersect(span), s.sent
			if !wanted.Empty() && !s.part.Scan(wanted, s.send) {
				return
			}
			if s.sent == sent && span.Covers(arm) {
				*s.out = before
				break
			}
		}
	}
}
