package subscribe

import (
	"context"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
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

// MatchEvents implements writing.Subscriptions. It logs the write's matches after its quads.
func (s *Service) MatchEvents(ctx context.Context, w writing.Pending) error {
	if err := s.checkSharing(ctx, w); err != nil {
		return err
	}
	x, err := s.newIndex(ctx, w.Watchers, source.MatchEvent)
	if x == nil {
		return err
	}
	x.adopted = w.Adopted
	m := &matcher{
		Service: s, subscriberIndex: x, ctx: ctx, write: w, stored: s.quads.Reader,
		tracked: map[fingerprint]fate{}, byGraph: map[eventKey]*event{}, candidates: map[candidate]bool{}, told: map[*subscriber]bool{},
	}
	m.out.send = func(deliveries []*protocol.Delivery) error {
		post := &protocol.Post{Token: s.shards.Runtime.Random(), Deliveries: deliveries}
		chunk, err := proto.MarshalOptions{}.MarshalAppend([]byte{writing.PostChunk}, post)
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

// checkSharing stops a shared write that may need a mailbox which is out of reach. Its commits then go alone, and only those that need it are held up.
func (s *Service) checkSharing(ctx context.Context, w writing.Pending) error {
	if len(w.Notes) == 1 || w.Watchers == nil {
		return nil
	}
	all, err := s.audiencesOf(ctx, w.Watchers)
	if err != nil {
		return err
	}
	if !mailbox.SeemUp(s.mail, all.events.members) || !mailbox.SeemUp(s.mail, all.chains.members) {
		return fmt.Errorf("%w: a subscription's mailbox is out of reach", fault.ErrUnavailable)
	}
	return nil
}

func (m *matcher) match() error {
	if err := m.pass(m.survey); err != nil || !m.concerned {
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
	*Service
	*subscriberIndex
	ctx    context.Context
	write  writing.Pending
	stored reading.Reader
	// only is the changes of a write of one chunk, or of several small ones that share a write.
	only []change
	// concerned says that some change has a subscriber, and inferred that the write is of inferred triples.
	concerned, inferred bool
	out                 postBuffer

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

// fingerprint is the same for the changes to one quad in one commit.
func (m *matcher) fingerprint(c change) (f fingerprint) {
	var d xxhash.Digest
	seed := uint64(c.share * len(f))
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
	eventKey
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
	shared := len(m.write.Notes) > 1
	for i := range m.write.Chunks {
		chunk, err := m.write.Log.Chunk(m.ctx, i)
		if err != nil {
			return err
		}
		if chunk[0] != writing.QuadChunk {
			continue // an adopted write has its client's other chunks too
		}
		changes, err := changesOf(chunk)
		if err != nil {
			return err
		}
		if !shared && m.write.Chunks > 1 {
			if err := visit(changes); err != nil {
				return err
			}
			continue
		}
		for _, c := range changes {
			c.share = i
			m.only = append(m.only, c)
		}
	}
	if m.only == nil {
		return nil
	}
	return visit(m.only)
}

// survey finds the subscribers, and which quads and graphs matter to them.
func (m *matcher) survey(changes []change) error {
	if err := m.load(m.ctx, changes); err != nil || len(m.members) == 0 {
		return err
	}
	for _, c := range changes {
		tracks := false
		m.each(c, func(sub *subscriber) {
			m.concerned, m.inferred = true, c.inferred
			tracks = tracks || sub.perQuad()
			if !sub.perQuad() && c.put {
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
	m.gathered += entryBytes
	if m.gathered > maxGatheredBytes {
		m.tellOfSize(sub)
		return
	}
	if e == nil {
		key.graph = cloneQuad(rdf.Quad{G: key.graph}).G
		e = &event{eventKey: key}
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
		m.each(c, func(sub *subscriber) {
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
			matches = append(matches, proposal{subscribers, []*protocol.Letter{letter}, []rdf.Quad{c.Quad}, c.share})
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
	e.size += sizeOf(q)
	if e.size > maxLetterBytes {
		e.whole = false
	}
	if !e.whole && !slices.ContainsFunc(e.subscribers, func(sub *subscriber) bool { return sub.query.Concerns(q) }) {
		return
	}
	m.gathered += sizeOf(q) + entryBytes
	if m.gathered > maxGatheredBytes {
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
