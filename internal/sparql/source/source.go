// Package source is the contract between those who use quads (SPARQL, the HTTP
// API) and those who keep them (the swarm's indexes).
package source

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/rdf"
)

// ErrInvalid marks a quad that cannot be stored. Test for it with errors.Is.
var ErrInvalid = errors.New("invalid quad")

// Store is a set of quads that can be read and written, from any goroutine.
type Store interface {
	// Read starts one query's reading. The Snapshot holds nothing that needs closing.
	Read() Snapshot
	// Write starts a write, which must end in Commit or Abort.
	Write() Write
}

// Source answers one query's reads, from any goroutine. Every call may cost a
// round trip, however many patterns it carries, so callers batch.
type Source interface {
	// Scan returns the quads that the request selects, each once. If it has one
	// triple pattern, with P and O bound and S free, they come in the string
	// order of S; otherwise in no promised order.
	Scan(req Request) Cursor
	// Star returns the quads of the given subjects that match an arm, each once
	// and with each subject's quads together. It may leave out a subject for
	// which some arm matches nothing.
	Star(req StarRequest) Cursor
	// Count returns how many quads Scan would return, without moving them.
	Count(ctx context.Context, req Request) (int64, error)
	// ListGraphs passes on, in batches, the graphs of the quads that Scan would return without Limit and Merge. A graph may come several times.
	ListGraphs(ctx context.Context, req Request, each func(graphs []rdf.Term) error) error
	// CanMerge reports whether the request may set Merge. If so, then so may one that binds more.
	CanMerge(req Request) bool
	// HasIndex reports whether a secondary index is likely to serve the clues of a kind. It only guides plans, and takes no call.
	HasIndex(kind cue.Kind) bool
	// Estimate guesses the size of each request, ignoring Merge. It may
	// be out of date, so a guess of 0 does not prove that nothing matches.
	Estimate(ctx context.Context, reqs []Request) ([]Size, error)
}

// MixedScanner is a Source that can look for triples which bind different positions in one round trip.
type MixedScanner interface {
	// ScanMixed returns the quads in some graphs that match a triple of one of the
	// groups, each of which is as Request.Triples and binds something. A quad may come once for each group.
	ScanMixed(graphs Graphs, groups [][]Triple) Cursor
}

// Size is a guess at what a request selects.
type Size struct {
	Quads int64
	// Long counts those whose object is so long that a scan must look its text up.
	Long int64
	// Subjects and Objects count distinct terms. They may be 0 unless the request binds only a predicate.
	Subjects, Objects int64
	// ByGraph answers Request.ChoosesIndex: the request will be read from an index that keeps its graphs together, and has no fragments.
	ByGraph bool
}

// Cursor is a scan under way. It belongs to one goroutine and may be dropped at any point.
type Cursor interface {
	// Next returns the next batch, or an empty one at the end. The slice is valid
	// until the next call. Its terms stay valid, but each keeps its whole batch's
	// text in memory: clone those few that are kept from a large scan.
	Next(ctx context.Context) ([]rdf.Quad, error)
}

// Position names a place in a quad.
type Position int

// The places in a quad.
const (
	Subject Position = iota
	Predicate
	Object
	Graph
)

// Of returns q's term at the position.
func (p Position) Of(q rdf.Quad) rdf.Term { return [...]rdf.Term{q.S, q.P, q.O, q.G}[p] }

// OfEach returns the term that each quad has at the position.
func (p Position) OfEach(quads []rdf.Quad) []rdf.Term {
	terms := make([]rdf.Term, len(quads))
	for i, q := range quads {
		terms[i] = p.Of(q)
	}
	return terms
}

// Triple is a triple pattern. An empty position matches any term; others match exactly.
// AnySpelling widens a request to language tags in any case.
type Triple struct {
	S, P, O rdf.Term
}

// Graphs selects graphs. The zero value selects all, the unnamed one included.
type Graphs struct {
	// Named leaves out the unnamed graph.
	Named bool
	// Only, unless empty, lists the graphs to look in; "" is the unnamed graph.
	Only []rdf.Term
	// Within leaves out the asserted quads of other graphs. Inferred triples pass, even if the unnamed graph does not.
	Within rights.Filter
}

// Request describes a scan. All its conditions must hold.
type Request struct {
	// Triples are alternatives that all bind the same positions. None selects nothing.
	Triples []Triple
	Graphs  Graphs
	// Objects, unless empty, are alternatives of which the object must satisfy one.
	Objects []Range
	// Clue, unless nil, is one that the object must meet. A holder of level 1 ignores it.
	Clue *Clue
	// SubjectPrefix, unless empty, keeps subjects that are IRIs starting with it.
	SubjectPrefix string
	// Among is a hint for Scan, unless it is empty: quads with none of these terms at AmongAt may be left out.
	Among   []rdf.Term
	AmongAt Position
	// SkipObjects is a hint for Scan too: the caller has no use for the objects, which may be left empty.
	SkipObjects bool
	// Merge keeps one quad of each triple, from any of the graphs. It needs Source.CanMerge.
	Merge bool
	// Inferred adds the inferred triples to the unnamed graph.
	Inferred bool
	// ChoosesIndex is for Estimate alone, and for all its requests or none. The source then weighs its
	// indexes for later reads like this one, and need fill in only Size.ByGraph.
	ChoosesIndex bool
	// Offset is for Scan alone, and leaves out so many of the first quads.
	Offset int64
	// Limit, unless 0, ends the scan after so many more.
	Limit int64
	// Stats, unless nil, collects what the scan cost.
	Stats *readstats.Cost
}

// StarRequest asks for several properties of several subjects at once.
type StarRequest struct {
	Subjects []rdf.Term
	Arms     []Arm
	Graphs   Graphs
	Inferred bool
	Stats    *readstats.Cost
}

// Arm is one property of a star. P is bound, and no two arms share it; O may be empty.
type Arm struct {
	P, O rdf.Term
}
