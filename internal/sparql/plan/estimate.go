package plan

import (
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const rdfType rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"

// estimate asks the source, in one call, about the size of every pattern.
func (p *planner) estimate() {
	if !p.hasChoice() && !slices.ContainsFunc(p.triples, func(t *triple) bool { return t.scan.Clue != nil && t.scan.S.Term == "" }) {
		return
	}
	var requests []source.Request
	var targets [][]func(source.Size)
	index := map[string]int{}
	ask := func(scan Scan, target func(source.Size)) {
		req, err := source.AnySpelling(p.ctx, p.Source, scan.Request())
		if err != nil {
			panic(abort{fmt.Errorf("estimating the patterns' sizes: %w", err)})
		}
		key := fingerprint(&scan)
		if len(req.Triples) == 0 {
			target(source.Size{})
			return
		}
		if i, ok := index[key]; ok {
			targets[i] = append(targets[i], target)
		} else {
			index[key], req.Stats = len(requests), p.Stats
			requests, targets = append(requests, req), append(targets, []func(source.Size){target})
		}
	}
	for _, t := range p.triples {
		ask(t.scan, t.scan.SetSize)
		if s := t.scan; s.Clue != nil {
			s.Clue = nil
			ask(s, func(size source.Size) { t.unclued = size })
		}
		// A class says more about its members than that they have a type.
		if s := t.scan; s.S.Term == "" && s.P.Term != "" && (s.P.Term != rdfType || s.O.Term == "") {
			ask(Scan{P: s.P, Graph: s.Graph}, func(size source.Size) { t.population = size })
		}
	}
	if len(requests) == 0 {
		return
	}
	sizes, err := p.Source.Estimate(p.ctx, requests)
	if err != nil {
		panic(abort{fmt.Errorf("estimating the patterns' sizes: %w", err)})
	}
	for i, size := range sizes {
		for _, target := range targets[i] {
			target(size)
		}
	}
	for _, t := range p.triples {
		t.weighClue()
	}
}

// fingerprint is equal for scans that make the same request.
func fingerprint(s *Scan) string {
	key := string(s.S.Term + "\x00" + s.P.Term + "\x00" + s.O.Term)
	if len(s.Objects) > 0 || s.SubjectPrefix != "" || len(s.Graph.Only) != 1 || s.Graph.Only[0] != "" {
		key += fmt.Sprint("\x00", s.Objects, s.SubjectPrefix, s.Graph.Graphs)
	}
	if s.Clue != nil {
		key += "\x00" + s.Clue.String()
	}
	return key
}

// hasChoice is false without a join, and for patterns that all follow from
// constant subjects, which are best matched in that order whatever their sizes.
func (p *planner) hasChoice() bool {
	var reached set
	for _, t := range p.triples {
		if t.scan.S.Term == "" && !reached.has(t.scan.S.Slot) {
			return p.hasJoin || p.hasSubquery
		}
		reached = reached.union(t.certain)
	}
	return p.hasJoin && p.hasSubquery
}
