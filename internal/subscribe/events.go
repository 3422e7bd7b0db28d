package subscribe

import (
	"context"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxTracked bounds the quads of one write that match pattern subscriptions.
	maxTracked = 1 << 22
	// maxGatheredBytes bounds the quads of one write that are held for queries.
	maxGatheredBytes = 256 << 20
	// checkedTogether is how many quads are looked up at once to see whether they are stored.
	checkedTogether = 1 << 14
)

// Watch implements graph.Watcher. It logs the write's matches after its quads.
func (s *Service) Watch(ctx context.Context, w graph.Pending) error {
	notices, err := s.readNotices(ctx, w.Log)
	x := s.newIndex(notices, eventKind)
	if err != nil || x == nil {
		return err
	}
	m := &matcher{
		index: x, ctx: ctx, write: w, stored: s.quads.View(graph.Window{Asserted: graph.Always, Inferred: graph.Always}),
		tracked: map[fingerprint]fate{}, byGraph: map[eventKey]*event{}, candidates: map[candidate]bool{}, told: map[*subscriber]bool{},
	}
	m.out.send = func(deliveries []*protocol.Delivery) error {
		post := &protocol.Post{Token: s.shards.Runtime.Random(), Deliveries: deliveries}
		chunk, err := proto.MarshalOptions{}.MarshalAppend([]byte{postChunk}, post)
		if err != nil {
			return err
		}
		return w.Log.Add(ctx, chunk)
	}
	if err := m.match(); err != nil {
		return fmt.Errorf("matching subscriptions: %w", err)
	}
	return nil
}

func (m *matcher) match() error {
	if err := m.pass(m.survey); err != nil || len(m.found) == 0 {
		return err
	}
	if err := m.pass(m.gather); err != nil {
		return err
	}
	if err := m.solveEvents(); err != nil {
		return err
	}
	return m.out.flush()
}

// matcher matches one write in two passes over its chunks, of which it holds one at a time.
type matcher struct {
	*index
	ctx    context.Context
	write  graph.Pending
	stored graph.View
	// only is the changes of a write of one chunk.
	only []change
	out  outbox

	// tracked holds the quads that match pattern subscriptions, since a write may name one several times.
	tracked map[fingerprint]fate
	// told holds the subscribers that have heard of a limit.
	told map[*subscriber]bool

	events     []*event
	byGraph    map[eventKey]*event
	candidates map[candidate]bool
	gathered   int
}

type fingerprint [2]uint64

// fingerprint is the same for the changes to one quad, but each publication of it counts apart.
func (m *matcher) fingerprint(c change) (f fingerprint) {
	var d xxhash.Digest
	var seed uint64
	if m.write.Publishes {
		seed = uint64(c.share * len(f))
	}
	for i := range f {
		d.ResetWithSeed(seed + uint64(i))
		// Only the object can hold a zero byte.
		for _, part := range [...]rdf.Term{c.G, "\x00", c.S, "\x00", c.P, "\x00", c.O} {
			_, _ = d.WriteString(string(part)) // a digest never fails
		}
		f[i] = d.Sum64()
	}
	return f
}

// fate is what a write does to a quad.
type fate uint8

const (
	untracked fate = iota
	deleted
	put
	reported
)

// event is the quads that a write puts in one graph, as far as its subscribers need them.
type event struct {
	graph       rdf.Term
	subscribers []*subscriber
	quads       []rdf.Quad
	has         map[rdf.Quad]bool
	size        int
	// whole is set while a subscriber wants every quad and they fit one letter.
	whole bool
	// cut is set if quads that matter were left out.
	cut bool
}

// eventKey tells apart the events of writes that share one.
type eventKey struct {
	share int
	graph rdf.Term
}

type candidate struct {
	*event
	*subscriber
}

// perQuad reports whether the subscriber hears of single quads, deleted ones too.
func (s *subscriber) perQuad() bool { return s.interest.Query == "" && s.interest.Notify == "" }

func (m *matcher) pass(visit func([]change) error) error {
	if m.only != nil {
		return visit(m.only)
	}
	for i := range m.write.Chunks {
		chunk, err := m.write.Log.Chunk(m.ctx, i)
		if err != nil {
			return err
		}
		changes, err := changesOf(chunk)
		if err != nil {
			return err
		}
		if m.write.Chunks == 1 {
			m.only = changes
		}
		first := 0
		for share, count := range m.write.Shares {
			for i := range count {
				changes[first+i].share = share
			}
			first += count
		}
		if err := visit(changes); err != nil {
			return err
		}
	}
	return nil
}

// survey finds the subscribers, and which quads and graphs matter to them.
func (m *matcher) survey(changes []change) error {
	if err := m.load(m.ctx, changes); err != nil || len(m.found) == 0 {
		return err
	}
	for _, c := range changes {
		tracks := false
		m.each(c.Quad, func(sub *subscriber) {
			if tracks = tracks || sub.perQuad(); !sub.perQuad() && c.put && sub.query.Concerns(c.Quad) {
				m.nominate(sub, eventKey{c.share, c.G})
			}
		})
		if !tracks {
			continue
		}
		switch f := m.fingerprint(c); {
		case m.tracked[f] == untracked && len(m.tracked) >= maxTracked:
		case c.put:
			m.tracked[f] = put
		default:
			m.tracked[f] = max(m.tracked[f], deleted)
		}
	}
	return nil
}

func (m *matcher) nominate(sub *subscriber, key eventKey) {
	e := m.byGraph[key]
	if e != nil && m.candidates[candidate{e, sub}] {
		return
	}
	if m.gathered += entryBytes; m.gathered > maxGatheredBytes {
		m.tellOfSize(sub)
		return
	}
	if e == nil {
		key.graph = cloneQuad(rdf.Quad{G: key.graph}).G
		e = &event{graph: key.graph}
		m.byGraph[key], m.events = e, append(m.events, e)
	}
	m.candidates[candidate{e, sub}] = true
	e.subscribers, e.whole = append(e.subscribers, sub), e.whole || sub.interest.Notify == source.NotifyEvent
}

func (m *matcher) tellOfSize(sub *subscriber) {
	m.tell(sub, missedLetter("one write had more than %d MiB of quads to match against queries", maxGatheredBytes>>20))
}

// tell sends a subscriber the first of the limits that the write meets.
func (m *matcher) tell(sub *subscriber, missed *protocol.Letter) {
	if !m.told[sub] {
		m.told[sub] = true
		m.out.addLetter(sub, missed)
	}
}

// gather fills the events, and reports the quads that match pattern subscriptions.
func (m *matcher) gather(changes []change) error {
	var matches []proposal
	for _, c := range changes {
		if e := m.byGraph[eventKey{c.share, c.G}]; e != nil && c.put {
			m.addToEvent(e, c.Quad)
		}
		var subscribers []*subscriber
		m.each(c.Quad, func(sub *subscriber) {
			if sub.perQuad() {
				subscribers = append(subscribers, sub)
			}
		})
		if len(subscribers) == 0 {
			continue
		}
		switch f := m.fingerprint(c); {
		case m.tracked[f] == untracked:
			for _, sub := range subscribers {
				m.tell(sub, missedLetter("one write had more than %d quads that match patterns", maxTracked))
			}
		case m.tracked[f] == put && c.put, m.tracked[f] == deleted:
			m.tracked[f] = reported
			letter := quadsLetter("", []rdf.Quad{c.Quad})
			letter.Removed = !c.put
			matches = append(matches, proposal{subscribers, letter, []rdf.Quad{c.Quad}})
		}
		if len(matches) == checkedTogether {
			if err := m.report(matches); err != nil {
				return err
			}
			matches = matches[:0]
		}
	}
	return m.report(matches)
}

func (m *matcher) addToEvent(e *event, q rdf.Quad) {
	if e.has[q] {
		return
	}
	if e.size += sizeOf(q); e.size > maxLetterBytes {
		e.whole = false
	}
	if !e.whole && !slices.ContainsFunc(e.subscribers, func(sub *subscriber) bool { return sub.query.Concerns(q) }) {
		return
	}
	if m.gathered += sizeOf(q) + entryBytes; m.gathered > maxGatheredBytes {
		e.cut = true
		return
	}
	if m.only == nil {
		q = cloneQuad(q)
	}
	if e.has == nil {
		e.has = map[rdf.Quad]bool{}
	}
	e.has[q], e.quads = true, append(e.quads, q)
}

// proposal is a letter that is due if the write changes one of its quads.
type proposal struct {
	to     []*subscriber
	letter *protocol.Letter
	quads  []rdf.Quad
}

func (m *matcher) solveEvents() error {
	evaluators := map[*subscriber]*match.Evaluator{}
	var matches []proposal
	quads := 0
	for _, e := range m.events {
		for _, sub := range e.subscribers {
			if e.cut {
				m.tellOfSize(sub)
			}
			if e.cut || !sub.query.MayMatch(e.quads) {
				continue
			}
			if evaluators[sub] == nil {
				evaluators[sub] = sub.query.NewEvaluator()
			}
			err := m.solve(e, sub, evaluators[sub], func(p proposal) (err error) {
				if matches, quads = append(matches, p), quads+len(p.quads); quads >= checkedTogether || proto.Size(p.letter) > postBytes {
					err, matches, quads = m.report(matches), matches[:0], 0
				}
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return m.report(matches)
}

// solve proposes the bindings of each solution, or else one letter for the event.
func (m *matcher) solve(e *event, sub *subscriber, evaluator *match.Evaluator, propose func(proposal) error) error {
	to, notify := []*subscriber{sub}, sub.interest.Notify
	rows, err := evaluator.Within(e.quads)
	if err != nil {
		m.tell(sub, missedLetter("%v", err))
		return nil
	}
	var quads []rdf.Quad
	seen := map[rdf.Quad]bool{}
	for _, row := range rows {
		if notify == source.NotifyBindings {
			if err := propose(proposal{to, solutionLetter(notify, evaluator, row), evaluator.Quads(row)}); err != nil {
				return err
			}
			continue
		}
		for _, q := range evaluator.Quads(row) {
			if !seen[q] {
				seen[q], quads = true, append(quads, q)
			}
		}
	}
	switch {
	case len(quads) == 0:
		return nil
	case notify == source.NotifyEvent && !e.whole:
		return propose(proposal{to, oversizeLetter(e.graph), quads})
	default:
		return propose(proposal{to, quadsLetter(notify, e.quads), quads})
	}
}

// report sends the letters whose quads the write changes. Published quads all count as new.
func (m *matcher) report(matches []proposal) error {
	var asked []rdf.Quad
	withInferred := false
	for _, p := range matches {
		if p.letter.Removed || !m.write.Publishes {
			asked = append(asked, p.quads...)
		}
		withInferred = withInferred || slices.ContainsFunc(p.to, func(sub *subscriber) bool { return sub.interest.Inferred })
	}
	present, err := m.present(asked, withInferred)
	if err != nil {
		return err
	}
	for _, p := range matches {
		for _, sub := range p.to {
			if slices.ContainsFunc(p.quads, func(q rdf.Quad) bool { return m.changesFor(sub, q, p.letter.Removed, present) }) {
				m.out.addLetter(sub, p.letter)
			}
		}
	}
	return m.out.err
}

// changesFor reports whether putting or removing a quad changes what a subscriber
// sees. One who sees inferred triples sees a triple while it is asserted or inferred.
func (m *matcher) changesFor(sub *subscriber, q rdf.Quad, removed bool, present map[rdf.Quad]bool) bool {
	own, other := present[q], q.G == "" && present[rdf.Quad{S: q.S, P: q.P, O: q.O, G: quadkey.InferredGraph}]
	if m.inferred {
		own, other = other, own
	}
	return own == removed && (!other || !sub.interest.Inferred)
}

// present returns which of the quads are stored, and if asked which of their triples are in quadkey.InferredGraph.
func (m *matcher) present(quads []rdf.Quad, withInferred bool) (map[rdf.Quad]bool, error) {
	present := map[rdf.Quad]bool{}
	for part := range slices.Chunk(quads, checkedTogether) {
		var req source.Request
		if withInferred {
			req.Graphs.Only = []rdf.Term{quadkey.InferredGraph}
		}
		triples, graphs := map[source.Triple]bool{}, map[rdf.Term]bool{}
		for _, q := range part {
			if t := (source.Triple{S: q.S, P: q.P, O: q.O}); !triples[t] {
				triples[t], req.Triples = true, append(req.Triples, t)
			}
			if !graphs[q.G] {
				graphs[q.G], req.Graphs.Only = true, append(req.Graphs.Only, q.G)
			}
		}
		for cursor := m.stored.Scan(req); ; {
			found, err := cursor.Next(m.ctx)
			if err != nil {
				return nil, err
			}
			if len(found) == 0 {
				break
			}
			for _, q := range found {
				present[q] = true
			}
		}
	}
	return present, nil
}
