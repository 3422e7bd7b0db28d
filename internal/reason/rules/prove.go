package rules

import (
	"errors"
	"fmt"
	"slices"
)

const (
	// maxProofWork bounds the quads read and the matches found in one search for an explanation.
	maxProofWork = 1 << 20
	// goalsAtOnce is how many goals share their look-ups.
	goalsAtOnce = 512
)

var errProofWork = fmt.Errorf("no derivation was found within the limit of %d quads and matches; the triple may still follow", maxProofWork)

// prover searches backwards for derivations of triples from asserted ones, by way of those that its memo has.
// A goal is proved only from goals that have been, so triples that merely support each other never are.
type prover struct {
	*memo
	ground *Ground
	goals  map[Triple]*goal
	// queues hold the goals to expand, the most promising first.
	queues [3][]*goal
	// dives has it expand only the latest goal each time, and in whole.
	dives bool
}

// The queues.
const (
	// A last goal is wanted itself, or is all that some inference lacks.
	lastGoals = iota
	otherGoals
	// A sampled goal has been expanded by only some of its inferences.
	sampledGoals
)

type goal struct {
	triple                   Triple
	wanted, proved           bool
	sampled, expandedInWhole bool
	// proof is nil for a triple that is asserted.
	proof *inference
	// waiting are the inferences that lack this goal.
	waiting []*inference
}

// inference is one match of a rule.
type inference struct {
	rule     string
	head     *goal
	premises []*goal
	lacking  int
}

func (g *Ground) newProver(store Store, budget int, tooMuch error) *prover {
	return &prover{memo: &memo{store: store, ground: &g.known, budget: budget, tooMuch: tooMuch}, ground: g, goals: map[Triple]*goal{}}
}

// goalOf needs a triple that has been fetched.
func (p *prover) goalOf(t Triple) *goal {
	g := p.goals[t]
	if g == nil {
		g = &goal{triple: t, proved: p.standing(t)&Asserted != 0}
		p.goals[t] = g
	}
	return g
}

func (p *prover) enqueue(g *goal, queue int) {
	if g.sampled {
		queue = sampledGoals
	}
	if !g.proved && !g.expandedInWhole {
		p.queues[queue] = append(p.queues[queue], g)
	}
}

// unprovable returns those of some triples, which have been fetched, that have no derivation.
func (p *prover) unprovable(triples []Triple) ([]Triple, error) {
	open := make([]*goal, len(triples))
	for i, t := range triples {
		open[i] = p.goalOf(t)
		open[i].wanted = true
		p.enqueue(open[i], lastGoals)
	}
	for {
		open = slices.DeleteFunc(open, func(g *goal) bool { return g.proved })
		queue := slices.IndexFunc(p.queues[:], func(goals []*goal) bool { return len(goals) > 0 })
		if len(open) == 0 || queue < 0 {
			return triplesOf(open), nil
		}
		expand := p.expand
		if p.dives {
			expand = p.dive
		}
		if err := expand(queue); err != nil {
			return nil, err
		}
	}
}

func triplesOf(goals []*goal) (triples []Triple) {
	for _, g := range goals {
		triples = append(triples, g.triple)
	}
	return triples
}

func (g *goal) isNeeded() bool {
	return !g.proved && (g.wanted || slices.ContainsFunc(g.waiting, func(i *inference) bool { return !i.head.proved }))
}

// expand finds the inferences of the next goals in a queue. It tries a sample first, since a triple that has very many is likely to be proved by any.
func (p *prover) expand(queue int) error {
	sampling := queue != sampledGoals
	var goals []*goal
	for ; len(p.queues[queue]) > 0 && len(goals) < goalsAtOnce; p.queues[queue] = p.queues[queue][1:] {
		if g := p.queues[queue][0]; !g.expandedInWhole && g.sampled != sampling && g.isNeeded() {
			g.expandedInWhole, goals = true, append(goals, g)
		}
	}
	p.sampling, p.sampled = sampling, false
	err := matches(p.ground.byHead, triplesOf(goals), p.memo, p.infer)
	p.sampling = false
	for _, g := range goals {
		if p.sampled {
			g.sampled, g.expandedInWhole = true, false
			p.enqueue(g, sampledGoals)
		}
	}
	return err
}

// dive finds all the inferences of the latest goal in a queue. On a long chain that follows one link after another,
// where expand would try every way of cutting the chain in two.
func (p *prover) dive(queue int) error {
	last := len(p.queues[queue]) - 1
	g := p.queues[queue][last]
	p.queues[queue] = p.queues[queue][:last]
	if g.expandedInWhole || !g.isNeeded() {
		return nil
	}
	g.expandedInWhole = true
	return matches(p.ground.byHead, []Triple{g.triple}, p.memo, p.infer)
}

func (p *prover) infer(match *partial, head Triple) error {
	i := &inference{rule: match.rule.Name, head: p.goalOf(head)}
	if i.head.proved {
		return nil
	}
	for _, atom := range slices.Concat(match.rule.Schema, match.rule.Data) {
		premise := p.goalOf(match.pattern(atom))
		i.premises = append(i.premises, premise)
		if !premise.proved {
			i.lacking, premise.waiting = i.lacking+1, append(premise.waiting, i)
		}
	}
	for _, premise := range i.premises {
		p.enqueue(premise, min(i.lacking-1, otherGoals))
	}
	if i.lacking == 0 {
		i.succeed()
	}
	return nil
}

// succeed proves the head of an inference that lacks nothing, and all that has waited only for that.
func (i *inference) succeed() {
	for due := []*inference{i}; len(due) > 0; due = due[1:] {
		g := due[0].head
		if g.proved {
			continue
		}
		for _, next := range g.waiting {
			next.lacking--
			if next.lacking == 0 {
				due = append(due, next)
			}
		}
		g.proved, g.proof, g.waiting = true, due[0], nil
	}
}

// Step is one line of a derivation.
type Step struct {
	Triple Triple
	// Rule is empty for a triple that is asserted.
	Rule string
	// Premises are the places of earlier steps.
	Premises []int
}

// Explain returns a derivation that ends in the triple, or nil if it finds none. It passes only through triples that the store has.
func (g *Ground) Explain(store Store, t Triple) ([]Step, error) {
	// The broad search goes first, since it finds shorter derivations, and in fewer calls.
	steps, err := g.explain(store, t, false)
	if errors.Is(err, errProofWork) {
		return g.explain(store, t, true)
	}
	return steps, err
}

func (g *Ground) explain(store Store, t Triple, dives bool) (steps []Step, err error) {
	p := g.newProver(store, maxProofWork, errProofWork)
	p.dives = dives
	if err := p.fetch([]Triple{t}); err != nil {
		return nil, err
	}
	if unproved, err := p.unprovable([]Triple{t}); err != nil || len(unproved) > 0 {
		return nil, err
	}
	places := map[*goal]int{}
	var placeOf func(*goal) int
	placeOf = func(proved *goal) int {
		if place, listed := places[proved]; listed {
			return place
		}
		step := Step{Triple: proved.triple}
		if proved.proof != nil {
			step.Rule = proved.proof.rule
			for _, premise := range proved.proof.premises {
				step.Premises = append(step.Premises, placeOf(premise))
			}
		}
		places[proved], steps = len(steps), append(steps, step)
		return len(steps) - 1
	}
	placeOf(p.goalOf(t))
	return steps, nil
}
