package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// A source holds pages that its cursor has yet to hand over, and cannot be made to wait for memory. So a
// read is charged before it starts, by what it is likely to take. These follow the swarm's own limits.
const (
	// pagesBytes is what the source keeps for a long scan.
	pagesBytes = 4 << 20
	// pagedQuadBytes is about what a quad takes there, before and after it is decoded.
	pagedQuadBytes = 128
	// The first batch may bring firstLongObjects, which are taken to have longObjectBytes each.
	firstLongObjects, longObjectBytes = 16, 1 << 20
	// fewLookUps are never taken to bring long objects, so that a small query does not wait behind large ones.
	fewLookUps = 256
)

// allowance is the bytes that a read is charged in advance.
type allowance struct {
	// pages are held until the read ends, and batch until the size of the next batch is known.
	pages, batch int64
}

func allowanceFor(quads int64) allowance {
	return allowance{pages: min(quads, pagesBytes/pagedQuadBytes) * pagedQuadBytes}
}

func (s *scan) allowanceFor(req source.Request) allowance {
	quads, long := int64(len(req.Triples)), int64(firstLongObjects)
	isWhole := quads > 0 && req.Triples[0].S == "" && req.Triples[0].O == "" && len(req.Objects) == 0 && req.SubjectPrefix == ""
	if isWhole {
		quads = pagesBytes / pagedQuadBytes
	}
	if s.step.Sized {
		long = min(long, s.step.Size.Long)
		if isWhole {
			quads = s.step.Size.Quads
		}
	}
	if req.Limit > 0 {
		quads = min(quads, req.Limit)
	}
	a := allowanceFor(quads)
	if !req.SkipObjects && (isWhole || quads >= fewLookUps) {
		a.batch = long * longObjectBytes
	}
	return a
}

// firstReadBytes is the allowance for a fragment's first rows. After those, its cursor has charged what it holds.
func firstReadBytes(step *plan.Fragment) int64 {
	pattern := step.Root.Patterns()[0]
	if !step.BySubject && len(pattern.Objects)+len(pattern.Ranges) > 0 {
		return allowanceFor(step.Estimate).pages
	}
	return pagesBytes + firstLongObjects*longObjectBytes
}
