package shacl

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Warnings say what in the shapes graph is unlikely to be meant.
func (s *Shapes) Warnings() []string { return slices.Clone(s.warnings) }

// CheckEnforceable returns why the changes to the data graph are not all that has to be checked, or why nothing would be.
func (s *Shapes) CheckEnforceable() error {
	for _, own := range s.all {
		if own.reads.otherGraphs || own.targets.reads.otherGraphs {
			return s.errorAt(own.node, "", "its query uses GRAPH, and a shape that is enforced may read only the graph that it checks")
		}
	}
	if len(s.roots) == 0 {
		return fault.Mark(source.ErrInvalid, errors.New("no shape has a target, so nothing would be enforced"))
	}
	return nil
}

// Summary gives the first result of a report that has any, in one line, and says how many follow.
func (r *Report) Summary() string {
	cells := r.cells(r.Results[0])
	line := strings.Join(slices.DeleteFunc(cells[1:4], func(cell string) bool { return cell == "" }), " ") + ": " + cells[4]
	switch more := len(r.Results) - 1; {
	case r.CutShort:
		return fmt.Sprintf("%s (and over %d more)", line, more)
	case more > 0:
		return fmt.Sprintf("%s (and %d more)", line, more)
	}
	return line
}
