package plan

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

var operationNames = map[source.Op]string{
	source.OpUnion: "union with", source.OpJoin: "join with", source.OpOptional: "optional",
	source.OpExists: "if exists", source.OpNotExists: "unless exists", source.OpMark: "exists",
}

func formatFragment(f *Fragment) string {
	text := "fragment"
	if f.BySubject {
		text += " by subject"
	}
	text += " yields (" + list(f.Keys, syntax.Var.String) + ")"
	if len(f.Aggregates) > 0 {
		text += " " + list(f.Aggregates, func(a source.Aggregate) string { return syntax.FormatExpr(a.Aggregate) + " as " + a.Into.String() })
	}
	if f.Counted != "" {
		text += "; distinct " + f.Together.String() + " counted as " + f.Counted.String()
	}
	if f.Distinct {
		text += "; repeats dropped"
	}
	if f.Top > 0 {
		text += "; " + formatOrder(&Order{Keys: f.Order, Top: f.Top})
	}
	if f.Estimate > 0 {
		text += fmt.Sprint("; estimate ", f.Estimate)
	}
	return text
}

// operations writes a node as a pipeline, with each right side indented under its operation.
func (f formatter) operations(n *source.Node) {
	if n.Op == source.OpMatch {
		f.line("match "+formatPattern(n.Pattern), "")
		return
	}
	f.operations(n.Left)
	text, conditions := operationNames[n.Op], list(n.Conditions, syntax.FormatExpr)
	switch {
	case n.Op == source.OpFilter:
		text = "filter " + conditions
	case n.Op == source.OpBind:
		text = "bind " + syntax.FormatExpr(n.Value)
	case conditions != "":
		text += " where " + conditions
	}
	if n.Into != "" {
		text += " as " + n.Into.String()
	}
	switch {
	case n.Right == nil:
		f.line(text, "")
	case n.Right.Op == source.OpMatch:
		f.line(text+" "+formatPattern(n.Right.Pattern), "")
	default:
		f.line(text, "")
		f.indent += "  "
		f.operations(n.Right)
	}
}

func formatPattern(p *source.Pattern) string {
	terms := [4]string{source.Predicate: p.Predicate.String(), source.Object: list(p.Objects, rdf.Term.String)}
	for at, name := range p.Vars {
		if name != "" {
			terms[at] = name.String()
		}
	}
	text := terms[source.Subject] + " " + terms[source.Predicate] + " " + terms[source.Object] + formatGraphs(terms[source.Graph], p.Graphs)
	if len(p.Ranges) > 0 {
		text += "; objects " + list(p.Ranges, formatRange)
	}
	return text
}

// formatGraphs says where a pattern is matched, unless that is the unnamed graph. variable may be empty.
func formatGraphs(variable string, g source.Graphs) string {
	switch {
	case variable != "":
		return " in " + variable
	case len(g.Only) == 0:
		return " in all graphs"
	case g.Only[0] != "":
		return fmt.Sprint(" in ", g.Only)
	}
	return ""
}
