// Package plan turns a query's syntax tree into steps for the evaluator.
//
// A plan is a pipeline. Each step takes rows and yields rows, and a pattern's
// step yields the join of its input with the pattern, so that bindings flow into
// OPTIONAL, UNION and EXISTS a batch at a time. Where a binding from outside
// would change a pattern's meaning, the planner puts the pattern in a Join,
// which runs it apart.
//
// If the source can run fragments, the planner moves work to the holders wherever
// that looks cheaper: cut.go finds all that shares one subject, and lone.go a single
// pattern with its filters; lower.go writes them as a source.Fragment; pushdown.go
// adds groups and top rows; and probe.go joins many rows with a fragment on their subjects.
package plan

import (
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Slot is a variable's place in a row.
type Slot = int

// NoSlot stands where there is no variable.
const NoSlot Slot = -1

// Pipeline is steps over the rows of one Layout.
type Pipeline struct {
	Layout *Layout
	Steps  []Step
	// Wanted is how many rows the first steps are likely to be asked for, or 0 for all.
	Wanted int64
}

// Plan yields a query's solutions when fed one empty row.
type Plan struct {
	Pipeline
	// Vars are the projected variables, which have the first slots.
	Vars []syntax.Var
	// Size counts the steps, nested ones included.
	Size int
	// SeeksNearest says that a selection from Nearest gains by its filter, and may be run more than once.
	SeeksNearest bool
}

// Step is one of the pointer types in this file.
type Step interface{ step() }

// Node is a term, or else a slot.
type Node struct {
	Term rdf.Term
	Slot Slot
}

// Graphs is a set of graphs, which unlike source.Graphs may be empty.
type Graphs struct {
	source.Graphs
	None bool
}

// Has reports whether the graph is in the set.
func (g Graphs) Has(graph rdf.Term) bool { return !g.None && g.Contains(graph) }

// Dataset says what a query runs on.
type Dataset struct {
	// Default are merged into the default graph. Named are those that GRAPH can reach.
	Default, Named Graphs
}

// Active is the graph that a pattern is matched in: the merge of Graphs, or,
// if there is a Slot, each of them in turn with its name in that slot.
type Active struct {
	Graphs
	Slot Slot
}

// Merged reports whether one triple may be in several of the graphs, and counts once.
func (a Active) Merged() bool { return a.Slot == NoSlot && len(a.Only) != 1 }

// Scan joins with a triple pattern.
type Scan struct {
	S, P, O Node
	Graph   Active
	// Inside, unless nil, is a triple term that the object must fit. Objects is then the one range with its constants.
	Inside Inside
	// Respells says that the object comes from VALUES, and takes the spelling of its language tag from the quad.
	Respells bool
	// Objects, Clue, Near and SubjectPrefix are hints: they drop only what a later filter would.
	Objects       []source.Range
	Clue          *source.Clue
	Near          *Near
	SubjectPrefix string
	// Unread marks the positions whose slots nothing reads, and which may be left unbound.
	Unread [4]bool
	// Collapse lets one row stand for those that differ only there. With Weighted, its weight says for how many.
	Collapse, Weighted bool
	// Merge says that the source merges the graphs.
	Merge bool
	// Offset is how many quads to leave out, and Limit, unless 0, how many more are enough.
	Offset, Limit int64
	// Size guesses what matches the constants and hints. Sized is false if the planner had no need to ask.
	Size  source.Size
	Sized bool
	// LookUps guesses how many distinct look-ups the step's input will call for.
	LookUps int64
	// Joined has a bit for each position that the step's input may bind.
	Joined uint64
	// Bulk guesses that the pattern is large, and that most of its quads will be needed.
	Bulk bool
}

// Near says that a scan's object must be within reach of the geometry in a slot, which every row binds.
type Near struct {
	Slot Slot
	geometry.Reach
}

// Search joins with the hits of a search for words or places.
type Search struct {
	Written            *syntax.Search
	Results, Arguments []Node
	Graph              Active
	// TellsGraph says that a result is the graph of a hit, so that graphs are not merged.
	TellsGraph bool
}

// Star joins with several patterns that have one bound subject, one graph
// without a slot, and distinct constant predicates.
type Star struct{ Arms []*Scan }

// Fragment has the holders evaluate all that shares one subject. Its input is the one empty row.
type Fragment struct {
	source.Fragment
	// Slots has the slot of each of its columns.
	Slots []Slot
	// Weighted says that later steps heed weights. Otherwise a row must be repeated for each solution that it stands for.
	Weighted bool
	// Estimate, unless 0, is a guess at its rows.
	Estimate int64
	// lone is nil unless it has just one pattern. readsObject then says that the object's term is needed.
	lone        *triple
	readsObject bool
}

// Probe joins with a fragment that is BySubject. For each batch of rows it has the holders run that on the subjects in one of its Slots.
type Probe struct {
	*Fragment
	Subject Slot
}

// Cluster reorders many rows at a time, so that each batch has subjects that lie close together. Every row binds the slot.
type Cluster struct{ Subject Slot }

// NamedGraphs binds Graph.Slot to each graph that exists. Where that slot is
// bound already, or is NoSlot and Name is set, it keeps the row if the graph exists.
type NamedGraphs struct {
	Graph Active
	Name  rdf.Term
}

// Closure joins with a path that ends in ?, * or +, walking from Start to End.
type Closure struct {
	Start, End Node
	Graph      Slot
	// Reflexive admits the path of no steps, and Transitive those of more than one.
	Reflexive, Transitive bool
	// OnlyNodes keeps the path of no steps to the graph's own subjects and objects.
	OnlyNodes bool
	// Edge is fed rows that bind From and Within, and binds To to each node one step on.
	// Nodes is fed Within, and binds From to where a path may start, or checks it.
	Edge, Nodes      Pipeline
	From, To, Within Slot
	// Path is for display.
	Path *syntax.Path
}

// Values joins with a table.
type Values struct {
	Slots []Slot
	Rows  [][]rdf.Term
}

// Union feeds its input to each branch.
type Union struct{ Branches [][]Step }

// Optional feeds its input to Right, and adds the rows that yielded nothing.
// Tag is a slot in which it may number its rows.
type Optional struct {
	Right []Step
	Tag   Slot
}

// Exists sets Into to whether Pattern yields anything for the row, of which
// Pattern reads only Inputs.
type Exists struct {
	Pattern   []Step
	Inputs    []Slot
	Into, Tag Slot
}

// Link pairs a slot of a Join's rows with one of its right side's.
type Link struct{ Outer, Inner Slot }

// Join runs Right apart, and joins with its Outputs. Without Seeds, Right runs
// once on an empty row. With them it is fed their distinct values, numbered in
// its slot Tag, and its Group, Distinct and Slice steps keep each number apart.
type Join struct {
	Right          Pipeline
	Seeds, Outputs []Link
	Tag            Slot
	// Minus drops the rows that agree with a right row on at least one output, and keeps the rest.
	Minus bool
	// First says that the input is the one empty row, so that Right can stream.
	First bool
}

// Service joins with a remote endpoint's solutions.
type Service struct {
	Endpoint Node
	Silent   bool
	// Pattern is the SPARQL text of the group. Vars are in scope in it, at Slots.
	Pattern string
	Vars    []syntax.Var
	Slots   []Slot
	// Keys indexes those of Vars that every solution binds.
	Keys []int
}

// Filter keeps the rows for which all conditions are true. Like every expression
// in a plan, they hold no EXISTS and no aggregate.
type Filter struct{ Conditions []syntax.Expr }

// Assignment gives a slot the value of an expression, unless that is an error.
type Assignment struct {
	Slot Slot
	Expr syntax.Expr
}

// Extend makes its assignments in order. It drops a row whose slot holds another term.
type Extend struct{ Assignments []Assignment }

// Equate copies From into an unbound To, so that a later Scan is a look-up. With
// ByValue it copies only IRIs, blank nodes and plain strings, which equal nothing but themselves.
type Equate struct {
	From, To Slot
	ByValue  bool
	// reach is set in one from nearEquates.
	reach *geometry.Reach
}

// Aggregate is computed into a slot for each group.
type Aggregate struct {
	*syntax.Aggregate
	Slot Slot
}

// Group yields a row for each value of Keys. Visible are the slots that COUNT(DISTINCT *) compares.
type Group struct {
	Keys, Visible []Slot
	Aggregates    []Aggregate
}

// Order sorts. Top, unless 0, is how many rows are needed. Only the slots in Keep survive it.
type Order struct {
	Keys []syntax.OrderKey
	Keep []Slot
	Top  int64
}

// Distinct keeps the first row for each value of Slots.
type Distinct struct{ Slots []Slot }

// Slice is OFFSET and LIMIT, which may be syntax.NoLimit.
type Slice struct{ Offset, Limit int64 }

func (*Scan) step()        {}
func (*Search) step()      {}
func (*Star) step()        {}
func (*Fragment) step()    {}
func (*Probe) step()       {}
func (*Cluster) step()     {}
func (*NamedGraphs) step() {}
func (*Closure) step()     {}
func (*Values) step()      {}
func (*Union) step()       {}
func (*Optional) step()    {}
func (*Exists) step()      {}
func (*Join) step()        {}
func (*Service) step()     {}
func (*Filter) step()      {}
func (*Extend) step()      {}
func (*Equate) step()      {}
func (*Group) step()       {}
func (*Order) step()       {}
func (*Distinct) step()    {}
func (*Slice) step()       {}
