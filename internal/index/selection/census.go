package selection

import (
	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

func inWindow(w *protocol.Window, stamp uint64, inferred bool) bool {
	if inferred {
		return w.InferredAfter < stamp && stamp <= w.InferredUpTo
	}
	return w.AssertedAfter < stamp && stamp <= w.AssertedUpTo
}

// census sends the digest of the asserted quads, and the number of the inferred ones.
func (s *selector) census() {
	asserted, inferred := s.part.Tally.Asserted, s.part.Tally.Inferred
	if !s.part.Whole || s.Window != nil {
		asserted, inferred = 0, 0
		s.part.ScanAll(func(e store.Entry) {
			if s.Window == nil || inWindow(s.Window, e.Version.Stamp(), quadkey.IsInferred(e.Key)) {
				sums := quadkey.Sums(e.Key, xxhash.Sum64(e.Key))
				asserted, inferred = asserted+sums.Asserted, inferred+sums.Inferred
			}
		})
	}
	s.out.Add(asserted, &quadkey.Row{})
	s.out.Add(inferred, &quadkey.Row{source.Graph: inferredGraph})
}
