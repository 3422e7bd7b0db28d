package graph

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxSpareOutput is the largest buffer kept for another part.
const maxSpareOutput = 2 << 20

var spareOutputs = sync.Pool{New: func() any { return new(rowWriter) }}

// selector runs a protocol.Selection at a holder.
type selector struct {
	*protocol.Selection
	matcher
	// merger is nil unless the graphs are merged. Output is then what was asked for as MergedOutput.
	merger *merger
	// part is the one in hand, and out takes its rows.
	part   *shard.Reading
	out    *rowWriter
	sample sample
	sent   uint64
	// malformed, unless nil, is a key that could not be decoded.
	malformed []byte
}

// Compiler returns the shard layer's Config.Compile.
func Compiler(compileFilter source.FilterCompiler) func([]byte) (shard.Program, error) {
	return func(program []byte) (shard.Program, error) {
		s := &selector{Selection: &protocol.Selection{}}
		if err := wire.Unmarshal(program, s.Selection); err != nil {
			return nil, fmt.Errorf("the selection is malformed: %w", err)
		}
		if max(s.GroupBy, s.SieveAt) > uint32(source.Graph) || len(s.Sieve)%sieveWordBytes != 0 {
			return nil, errors.New("the selection is malformed")
		}
		if s.Output == protocol.Selection_OUTPUT_MERGED {
			s.Output, s.merger = s.MergedOutput, &merger{}
		}
		return s.run, s.compileMatcher(compileFilter)
	}
}

func (s *selector) run(r *shard.Reading) error {
	if !keyspace.HoldsQuads(r.Region.Lo[0]) {
		return errors.New("the shard holds no quads")
	}
	if s.merger != nil {
		if r.Region.Lo[0] == keyspace.CAN {
			return errors.New("the CAN cannot merge graphs")
		}
		s.merger.start(r.Spans.Hull())
		defer func() { r.ResumePast(s.merger.last) }()
	}
	out := spareOutputs.Get().(*rowWriter)
	*out = rowWriter{bytes: out.bytes[:0]}
	s.part, s.out = r, out
	same := s.decoder.Within(r.Spans.Hull())
	if s.Output == protocol.Selection_OUTPUT_QUADS {
		out.constant = same
	}
	switch s.Output {
	case protocol.Selection_OUTPUT_QUADS:
		r.ScanAll(s.send)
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
	default:
		return errors.New("the holder does not know this selection; it may run an older version")
	}
	r.Output = out.bytes
	if cap(out.bytes) <= maxSpareOutput {
		r.Output = append([]byte(nil), out.bytes...)
		spareOutputs.Put(out)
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
		weight = mayRepeatWeight
	}
	s.out.add(weight, row)
	s.part.Output = s.out.bytes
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
