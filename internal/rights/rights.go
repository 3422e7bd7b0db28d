// Package rights says who is calling, and which graphs that caller may read and write.
// docs/rights.md says where that is enforced.
package rights

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/rdf"
)

// Rights are the graphs that may be read and those that may be written. Read covers Write. The zero value allows nothing.
type Rights struct {
	Read, Write Graphs
}

var (
	// Full allows everything.
	Full = Rights{Read: AllGraphs, Write: AllGraphs}
	// ReadOnly allows reading every graph.
	ReadOnly = Rights{Read: AllGraphs}
)

// Parse takes the patterns of ParseGraphs. Writing implies reading.
func Parse(read, write []string) (Rights, error) {
	readable, err := ParseGraphs(read)
	if err != nil {
		return Rights{}, err
	}
	writable, err := ParseGraphs(write)
	if err != nil {
		return Rights{}, err
	}
	return Rights{Read: readable.Union(writable), Write: writable}, nil
}

// IsFull reports whether the rights are Full.
func (r Rights) IsFull() bool { return r.Write.IsAll() }

// Covers reports whether the rights allow all that the others do.
func (r Rights) Covers(other Rights) bool {
	return r.Read.Covers(other.Read) && r.Write.Covers(other.Write)
}

// Intersect returns what both allow.
func (r Rights) Intersect(other Rights) Rights {
	return Rights{Read: r.Read.Intersect(other.Read), Write: r.Write.Intersect(other.Write)}
}

// CheckWrite returns a fault.ErrForbidden unless a quad's graph may be written.
func (r Rights) CheckWrite(graph rdf.Term) error {
	if graph == rdf.DefaultGraph {
		graph = ""
	}
	if r.Write.Has(graph) {
		return nil
	}
	name := fmt.Sprintf("the graph %.200s", graph)
	if graph == "" {
		name = "the default graph"
	}
	return fault.Abandonment(fault.Mark(fault.ErrForbidden, fmt.Errorf("there is no right to write to %s (the graphs that may be written: %.300v)", name, r.Write)))
}

func (r Rights) String() string { return fmt.Sprintf("read %v, write %v", r.Read, r.Write) }
