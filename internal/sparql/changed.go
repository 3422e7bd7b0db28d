package sparql

import (
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Overlay returns a source as a write would leave it, in which a put outweighs a delete. It keeps the quads' terms.
func Overlay(base source.Source, deletes, puts []rdf.Quad) source.Source {
	o := newOverlay()
	o.base = base
	for _, q := range deletes {
		o.set(q, false)
	}
	for _, q := range puts {
		o.set(q, true)
	}
	return o
}

// OverlayBytes is about what a changed quad takes in a list and in an Overlay.
func OverlayBytes(q rdf.Quad) int64 { return sizeOf([]rdf.Quad{q}) + bookkeepingBytes }
