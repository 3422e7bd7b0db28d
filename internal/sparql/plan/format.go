package plan

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// maxLineRunes is where the description of a step is cut short.
const maxLineRunes = 400

// Format returns the steps in order, one a line, with nested ones indented.
// The prefixes shorten IRIs. note gives what to add to a step's line, or "".
func (p *Plan) Format(prefixes map[string]string, note func(Step) string) string {
	f := formatter{text: &strings.Builder{}, prefixes: prefixes, note: note, layout: p.Layout}
	f.steps(p.Steps)
	return f.text.String()
}

type formatter struct {
	text     *strings.Builder
	prefixes map[string]string
	note     func(Step) string
	layout   *Layout
	indent   string
}

var (
	iriPattern    = regexp.MustCompile(`<[^<>"\s]*>`)
	numberPattern = regexp.MustCompile(`"([-+]?[0-9.]+)"\^\^<http://www.w3.org/2001/XMLSchema#(?:integer|decimal)>`)
)

func (f formatter) line(text, note string) {
	text = iriPattern.ReplaceAllStringFunc(numberPattern.ReplaceAllString(text, "$1"), f.shorten)
	if runes := []rune(text); len(runes) > maxLineRunes {
		text = string(runes[:maxLineRunes]) + "…"
	}
	if note != "" {
		text += "  [" + note + "]"
	}
	fmt.Fprintln(f.text, f.indent+text)
}

func (f formatter) shorten(iri string) string {
	best := iri
	for name, namespace := range f.prefixes {
		if local, ok := strings.CutPrefix(iri[1:len(iri)-1], namespace); ok {
			if short := name + ":" + local; len(short) < len(best) || len(short) == len(best) && short < best {
				best = short
			}
		}
	}
	return best
}

func (f formatter) steps(steps []Step) {
	for _, step := range steps {
		f.line(f.describe(step), f.note(step))
		inner := f
		inner.indent += "  "
		switch step := step.(type) {
		case *Star:
			for _, arm := range step.Arms {
				inner.line(f.scan(arm), "")
			}
		case *Fragment:
			inner.operations(step.Root)
		case *Probe:
			inner.operations(step.Root)
		case *Closure:
			inner.layout = step.Edge.Layout
			inner.titled("each level", step.Edge.Steps)
			inner.titled("starting nodes, if needed", step.Nodes.Steps)
		case *Union:
			for _, branch := range step.Branches {
				inner.titled("branch", branch)
			}
		case *Optional:
			inner.steps(step.Right)
		case *Exists:
			inner.steps(step.Pattern)
		case *Join:
			inner.layout = step.Right.Layout
			inner.steps(step.Right.Steps)
		}
	}
}

func (f formatter) titled(title string, steps []Step) {
	f.line(title, "")
	f.indent += "  "
	f.steps(steps)
}

func (f formatter) describe(step Step) string {
	switch step := step.(type) {
	case *Scan:
		return "scan " + f.scan(step)
	case *Search:
		return f.search(step)
	case *Star:
		return "star " + f.node(step.Arms[0].S)
	case *Fragment:
		return formatFragment(step)
	case *Probe:
		return "for each " + f.slots(step.Subject) + ", " + formatFragment(step.Fragment)
	case *Cluster:
		return "cluster by " + f.slots(step.Subject)
	case *NamedGraphs:
		return "graphs " + f.node(Node{Term: step.Name, Slot: step.Graph.Slot})
	case *Closure:
		return fmt.Sprint("path ", f.node(step.Start), " ", step.Path, " ", f.node(step.End))
	case *Values:
		return fmt.Sprintf("values %s (%d listed)", f.slots(step.Slots...), len(step.Rows))
	case *Union:
		return "union"
	case *Optional:
		return "optional"
	case *Exists:
		return "exists as " + f.slots(step.Into)
	case *Join:
		return f.join(step)
	case *Service:
		return "service " + f.node(step.Endpoint) + " " + step.Pattern
	case *Filter:
		return "filter " + list(step.Conditions, syntax.FormatExpr)
	case *Extend:
		return "bind " + list(step.Assignments, func(a Assignment) string { return syntax.FormatExpr(a.Expr) + " as " + f.slots(a.Slot) })
	case *Equate:
		return "look up " + f.slots(step.To) + " by " + f.slots(step.From)
	case *Group:
		aggregates := list(step.Aggregates, func(a Aggregate) string { return syntax.FormatExpr(a.Aggregate) + " as " + f.slots(a.Slot) })
		return strings.TrimSpace("group by (" + f.slots(step.Keys...) + ") " + aggregates)
	case *Order:
		return formatOrder(step)
	case *Distinct:
		return "distinct " + f.slots(step.Slots...)
	case *Slice:
		if step.Limit == syntax.NoLimit {
			return fmt.Sprint("offset ", step.Offset)
		}
		return fmt.Sprint("offset ", step.Offset, " limit ", step.Limit)
	}
	panic("plan: unknown step")
}

func list[T any](items []T, format func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = format(item)
	}
	return strings.Join(parts, ", ")
}

func (f formatter) slots(slots ...Slot) string {
	return list(slots, func(slot Slot) string { return f.layout.Name(slot).String() })
}

func (f formatter) node(n Node) string {
	if n.Slot == NoSlot {
		return n.Term.String()
	}
	return f.slots(n.Slot)
}

func (f formatter) graph(g Active) string {
	switch {
	case g.None:
		return " in no graph"
	case g.Slot != NoSlot:
		return formatGraphs(f.slots(g.Slot), g.Graphs.Graphs)
	}
	return formatGraphs("", g.Graphs.Graphs)
}

func (f formatter) scan(s *Scan) string {
	text := f.node(s.S) + " " + f.node(s.P) + " " + f.object(s) + f.graph(s.Graph)
	switch {
	case s.Clue == nil:
	case s.Clue.Kind == cue.Cells:
		text += "; objects on part of the map"
	default:
		text += "; objects with the " + s.Clue.String()
	}
	if s.Near != nil {
		text += "; objects near " + f.slots(s.Near.Slot)
	}
	if len(s.Objects) > 0 && s.Inside == nil {
		text += "; objects " + list(s.Objects, formatRange)
	}
	if s.SubjectPrefix != "" {
		text += fmt.Sprintf("; subjects starting %q", s.SubjectPrefix)
	}
	if s.DropsRepeats() {
		text += "; repeats dropped"
	} else if s.Collapse {
		text += "; repeats counted"
	}
	if s.Offset > 0 {
		text += fmt.Sprint("; offset ", s.Offset)
	}
	if s.Limit > 0 {
		text += fmt.Sprint("; limit ", s.Limit)
	}
	if s.Sized {
		text += fmt.Sprint("; estimate ", s.Size.Quads)
	}
	return text
}

func (f formatter) object(s *Scan) string {
	if s.Inside == nil {
		return f.node(s.O)
	}
	text, last := "", len(s.Inside)-1
	for i := 0; i < last; i += 2 {
		text += "<<( " + f.node(s.Inside[i]) + " " + f.node(s.Inside[i+1]) + " "
	}
	return text + f.node(s.Inside[last]) + strings.Repeat(" )>>", last/2)
}

func formatRange(r source.Range) string {
	var parts []string
	if r.Min != "" {
		parts = append(parts, "from "+r.Min.String())
	}
	if r.Max != "" {
		parts = append(parts, "to "+r.Max.String())
	}
	if r.Prefix != "" {
		parts = append(parts, fmt.Sprintf("starting %q", r.Prefix))
	}
	if r.Suffix != "" {
		parts = append(parts, fmt.Sprintf("ending %q", r.Suffix))
	}
	return strings.Join(parts, " ")
}

func (f formatter) join(j *Join) string {
	text := "hash join"
	if j.Minus {
		text = "minus"
	} else if j.First {
		text = "subquery"
	}
	if len(j.Seeds) > 0 {
		text += " for each " + list(j.Seeds, func(link Link) string { return f.slots(link.Outer) })
	}
	return text
}

func formatOrder(o *Order) string {
	text := "order by " + list(o.Keys, func(key syntax.OrderKey) string {
		if key.Descending {
			return syntax.FormatExpr(key.Expr) + " descending"
		}
		return syntax.FormatExpr(key.Expr)
	})
	if o.Top > 0 {
		text += fmt.Sprint("; top ", o.Top)
	}
	return text
}
