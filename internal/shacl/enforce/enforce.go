package enforce

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// withdrawalPatience is how long a rule that could not be verified has to be taken back, even if its caller has left.
const withdrawalPatience = 30 * time.Second

// Charter is the part of a charter.Keeper that an Enforcer uses.
type Charter interface {
	Current() *charter.Charter
	Amend(ctx context.Context, name string, change func(old []byte) ([]byte, error)) error
}

// Enforcer changes and lists what a swarm enforces.
type Enforcer struct {
	Charter Charter
	// Engine reads the swarm's quads.
	Engine *sparql.Engine
}

// Request asks for the shapes of a stored graph to be enforced.
type Request struct {
	// Shapes is named as in rdf.Pattern.
	Shapes rdf.Term
	// Graphs are each checked by itself.
	Graphs rights.Graphs
	// Unverified leaves the stored data unchecked. Writes are then refused only for the results that they add.
	Unverified bool
	// Prefixes, which may be nil, shorten IRIs in warnings and reports.
	Prefixes map[string]string
}

// Enforce returns once the shapes are in force, in place of any earlier copy of them for the same graphs. Its warnings name the shapes
// whose checks can grow with the graph. If the stored data does not conform, the error is a *Violation, and what was enforced before still is.
func (e Enforcer) Enforce(ctx context.Context, req Request) (warnings []string, err error) {
	if req.Shapes == "" || req.Graphs.IsEmpty() {
		return nil, invalid("name the stored graph of shapes, and the graph on which the shapes are to be enforced")
	}
	r, shapes, err := e.draft(ctx, req)
	if err != nil {
		return nil, err
	}
	if req.Unverified {
		return warningsOf(shapes), e.amend(ctx, func(rules []rule) ([]rule, error) { return adopt(rules, r), nil })
	}
	// This first pass keeps shapes that the data is known to break from ever refusing a write.
	if _, err := e.verify(ctx, req, shapes); err != nil {
		return nil, err
	}
	err = e.amend(ctx, func(rules []rule) ([]rule, error) { return append(without(rules, r.ID), r), nil })
	if err == nil {
		// Every commit is either checked, or visible to this pass.
		warnings, err = e.verify(ctx, req, shapes)
	}
	if err != nil {
		return nil, e.withdraw(ctx, r, err)
	}
	verified := r
	verified.Verified = true
	err = e.amend(ctx, func(rules []rule) ([]rule, error) {
		if !slices.ContainsFunc(rules, func(o rule) bool { return o.isAlike(r) && o.covers(r) }) {
			return nil, fault.Mark(fault.ErrConflict, errors.New("the shapes were dropped or replaced while the data was being validated"))
		}
		return adopt(rules, verified), nil
	})
	return append(warningsOf(shapes), warnings...), err
}

// draft copies and compiles the shapes.
func (e Enforcer) draft(ctx context.Context, req Request) (rule, *shacl.Shapes, error) {
	from := e.Engine.Store.Read()
	defer from.Hold()()
	r, err := copyShapes(ctx, from, req.Shapes)
	if err != nil {
		return r, nil, err
	}
	r.ID, r.Graphs = rand.Uint64(), req.Graphs.Patterns()
	shapes, err := r.compile(ctx, req.Prefixes)
	if err == nil {
		err = shapes.CheckEnforceable()
	}
	return r, shapes, err
}

func warningsOf(shapes *shacl.Shapes) []string {
	warnings := shapes.Warnings()
	for _, g := range shapes.Growing() {
		warnings = append(warnings, fmt.Sprintf("checking a commit against %s can take longer as the graph grows: at %s, %s", g.Shape, g.Place, g.Cause))
	}
	return warnings
}

// verify validates each of the request's graphs as it is now.
func (e Enforcer) verify(ctx context.Context, req Request, shapes *shacl.Shapes) (warnings []string, err error) {
	account, err := e.Engine.Memory.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer account.Close()
	from := e.Engine.Store.Read()
	defer from.Hold()()
	graphs, err := storedAmong(ctx, from, req.Graphs)
	if err != nil {
		return nil, err
	}
	focusNodes := 0
	for _, graph := range graphs {
		report, err := shapes.Validate(ctx, from, optionsFor(graph, e.Engine, account))
		if err != nil {
			return nil, err
		}
		if !report.Conforms() {
			return nil, &Violation{Shapes: req.Shapes, Graph: cmp.Or(graph, rdf.DefaultGraph), Report: report, IsStored: true}
		}
		focusNodes += report.FocusNodes
	}
	if focusNodes == 0 {
		warnings = []string{"the targets of the shapes select no node of the data yet"}
	}
	return warnings, nil
}

// storedAmong returns the graphs that a set names, and the stored ones under its prefixes.
func storedAmong(ctx context.Context, from source.Source, set rights.Graphs) ([]rdf.Term, error) {
	if len(set.Prefixes()) == 0 {
		return set.Names(), nil
	}
	found := map[rdf.Term]bool{}
	err := from.ListGraphs(ctx, allOf(""), func(graphs []rdf.Term) error {
		for _, graph := range graphs {
			if !found[graph] && set.Has(graph) {
				found[clone(graph)] = true
			}
		}
		return nil
	})
	for _, name := range set.Names() {
		found[name] = true
	}
	return slices.Sorted(maps.Keys(found)), err
}

// withdraw takes back a rule that may be in force, and returns the cause of that.
func (e Enforcer) withdraw(ctx context.Context, r rule, cause error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawalPatience)
	defer cancel()
	if err := e.amend(ctx, func(rules []rule) ([]rule, error) { return without(rules, r.ID), nil }); err != nil {
		return fmt.Errorf("%w; the shapes may be enforced all the same, as `shapes list` shows, since they could not be taken back: %w", cause, err)
	}
	return cause
}

func without(rules []rule, id uint64) []rule {
	return slices.DeleteFunc(rules, func(r rule) bool { return r.ID == id })
}

func (r rule) isAlike(other rule) bool { return r.Shapes == other.Shapes && r.Digest == other.Digest }

func (r rule) covers(other rule) bool {
	return !slices.ContainsFunc(other.Graphs, func(graph string) bool { return !slices.Contains(r.Graphs, graph) })
}

// adopt puts a rule in the place of all copies of its shapes for its graphs. It shares an equal copy that is there.
func adopt(rules []rule, r rule) []rule {
	rules, _ = remove(rules, r.Shapes, r.Graphs)
	for i, other := range rules {
		// A rule that is not verified may be one that is being so, and is then taken back whole.
		if other.isAlike(r) && other.Verified && r.Verified && len(strings.Join(slices.Concat(other.Graphs, r.Graphs), " ")) <= rights.MaxPatternBytes {
			rules[i].Graphs = append(other.Graphs, r.Graphs...)
			return rules
		}
	}
	return append(rules, r)
}

// remove takes some patterns, or with none all, out of the rules for a graph of shapes, or with "" for any. It counts them.
func remove(rules []rule, shapes rdf.Term, patterns []string) (kept []rule, removed int) {
	for _, r := range rules {
		if before := len(r.Graphs); shapes == "" || r.Shapes == shapes {
			r.Graphs = slices.DeleteFunc(r.Graphs, func(graph string) bool { return len(patterns) == 0 || slices.Contains(patterns, graph) })
			removed += before - len(r.Graphs)
		}
		if len(r.Graphs) > 0 {
			kept = append(kept, r)
		}
	}
	return kept, removed
}

func (e Enforcer) amend(ctx context.Context, change func([]rule) ([]rule, error)) error {
	return e.Charter.Amend(ctx, section, func(old []byte) ([]byte, error) {
		rules, err := decodeRules(old)
		if err == nil {
			rules, err = change(rules)
		}
		if err != nil || len(rules) == 0 {
			return nil, err
		}
		value, err := json.Marshal(rules)
		if len(value) > max(maxSectionBytes, len(old)) {
			return nil, fault.Mark(fault.ErrConflict, fmt.Errorf("the enforced shapes together would be over the limit of %d KiB, compressed", maxSectionBytes>>10))
		}
		return value, err
	})
}

// Drop stops enforcing a graph of shapes, or with "" any, on some graphs as List names them, or with none on all. It returns how many entries of List went.
func (e Enforcer) Drop(ctx context.Context, shapes rdf.Term, graphs rights.Graphs) (dropped int, err error) {
	err = e.amend(ctx, func(rules []rule) ([]rule, error) {
		rules, removed := remove(rules, shapes, graphs.Patterns())
		dropped = max(dropped, removed)
		return rules, nil
	})
	return dropped, err
}

// Entry says that a graph of shapes is enforced on a graph, or on all under a prefix.
type Entry struct {
	// Shapes is named as in rdf.Pattern, and Graph as in rights.ParseGraphs.
	Shapes rdf.Term
	Graph  string
	// Verified means that the data is known to conform. Changed means that the graph of shapes is no longer what was copied.
	Verified, Changed bool
}

// List returns what is enforced on the readable graphs by shapes that are readable too, in order.
func (e Enforcer) List(ctx context.Context, readable rights.Graphs) (entries []Entry, err error) {
	book, err := rulebookOf(e.Charter.Current())
	if err != nil {
		return nil, err
	}
	from := e.Engine.Store.Read()
	defer from.Hold()()
	for _, r := range book.rules {
		stored := allOf(r.Shapes).Graphs
		if !readable.Has(stored.Only[0]) {
			continue
		}
		digest, err := from.Digest(ctx, stored)
		if err != nil {
			return nil, err
		}
		for _, pattern := range r.Graphs {
			graphs, _ := rights.ParseGraphs([]string{pattern}) // rulebookOf has parsed it
			for _, shown := range graphs.Intersect(readable).Patterns() {
				entries = append(entries, Entry{Shapes: r.Shapes, Graph: shown, Verified: r.Verified, Changed: digest != r.Digest})
			}
		}
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Or(cmp.Compare(a.Shapes, b.Shapes), cmp.Compare(a.Graph, b.Graph)) })
	return entries, nil
}
