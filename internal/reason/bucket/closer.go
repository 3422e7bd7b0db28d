package bucket

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/rdf"
)

// closer has one bucket in memory. Its IDs mean nothing outside it.
type closer struct {
	*Share
	bucket *bucket
	table
	interner   column.Interner
	dictionary *column.Dictionary
	// terms are found by ID.
	terms      []term
	predicates []*predicate
	// anyPredicate stands for a predicate that a pattern leaves open.
	anyPredicate predicate
	equality

	// The first rows are in the bucket's closed blocks already. remarked lists those of them that have gained a mark.
	saved    int
	remarked []int32
	// sent has the conclusions that have gone to other buckets.
	sent table
	// leaving has a parcel for each worker, and told the one for them all.
	leaving []parcel
	told    parcel
	// links is as in bucket. If it grows meanwhile, the next pass comes back.
	links int

	// Either ends the work.
	full bool
	err  error
}

// term is what is known of one. It is worked out when it is first needed.
type term struct {
	hash                      uint32
	hashed, home, fitsSubject bool
	// predicate is a place in closer.predicates plus one, or 0.
	predicate int32
}

func (s *Share) newCloser(b *bucket) *closer {
	c := &closer{Share: s, bucket: b, leaving: make([]parcel, s.Workers), links: len(s.common.links)}
	c.dictionary = c.interner.Dictionary()
	c.table, c.sent, s.spare = s.spare[0], s.spare[1], [2]table{}
	return c
}

// release hands the closer's tables on.
func (c *closer) release() {
	c.reset()
	c.sent.reset()
	c.spare = [2]table{c.table, c.sent}
}

// conquer closes a bucket, if anything has changed for it, and reports whether that has filled it.
func (s *Share) conquer(b *bucket) (full bool, err error) {
	inbox := s.inboxOf(b)
	sameRules, sameLinks := b.clauses == s.common.program.Clauses(), b.links == len(s.common.links)
	if b.overfull || len(inbox) == 0 && (len(b.closed) == 0 || sameRules && sameLinks) {
		return false, nil
	}
	c, closed := s.newCloser(b), s.unlessInert(b.closed)
	defer c.release()
	c.expect(slices.Concat(closed, inbox))
	if err := c.load(closed); err != nil {
		return false, err
	}
	tried := len(c.rows)
	if err := c.load(inbox); err != nil || c.full {
		return c.full, err
	}
	s.mu.Lock()
	b.closed, b.inbox = append(b.closed, inbox...), b.inbox[len(inbox):]
	s.mu.Unlock()
	b.clauses, b.links, c.saved = s.common.program.Clauses(), c.links, len(c.rows)

	if !sameRules {
		tried = 0
	}
	for at := 0; at < tried && !sameLinks && !c.stopped(); at++ {
		c.followLinks(at)
	}
	for at := tried; at < len(c.rows) && !c.stopped(); at++ {
		c.try(at)
	}
	s.Effort.Peak = max(s.Effort.Peak, uint64(len(c.rows)))
	return c.full, cmp.Or(c.err, c.save(), c.flush())
}

func (c *closer) stopped() bool { return c.full || c.err != nil }

func (c *closer) fail(err error) { c.err = cmp.Or(c.err, err) }

// expect makes room for the rows of some blocks.
func (c *closer) expect(blocks []block) {
	rows := 0
	for _, stored := range blocks {
		rows += stored.rows
	}
	c.grow(min(rows, c.Triples))
}

// load takes in blocks until the bucket is full.
func (c *closer) load(blocks []block) error {
	for _, stored := range blocks {
		batch, err := c.get(stored)
		if err != nil || c.full {
			return err
		}
		var ids [3][]column.ID
		for at := range ids {
			ids[at] = c.interner.Intern(batch.Columns[at], batch.Rows)
		}
		for i := range batch.Rows {
			c.hold(row{ids[0][i], ids[1][i], ids[2][i]}, markAt(batch, i))
		}
		c.measure()
	}
	return nil
}

func (c *closer) measure() {
	c.full = c.full || len(c.rows) > c.Triples || c.interner.Bytes() > bytesPerTriple*int64(max(c.Triples, defaultTriples))
}

func (c *closer) hold(r row, m mark) {
	at, isNew := c.add(r, m)
	if gained := m & lasting &^ c.marks[at]; gained != 0 {
		c.marks[at] |= gained
		if at < c.saved {
			c.remarked = append(c.remarked, int32(at))
		}
	}
	if isNew {
		p := c.predicateOf(r[1])
		p.rows = append(p.rows, int32(at))
	}
}

// save adds to the bucket's blocks what they lack.
func (c *closer) save() error {
	places := c.remarked
	for at := c.saved; at < len(c.rows); at++ {
		places = append(places, int32(at))
	}
	var p parcel
	for i, at := range places {
		p.add(c.spell(c.rows[at]), c.marks[at])
		if p.isFull() || i == len(places)-1 {
			stored, err := c.put(p.batch())
			if err != nil {
				return err
			}
			c.bucket.closed = append(c.bucket.closed, stored)
		}
	}
	return nil
}

func (c *closer) spell(r row) rules.Triple {
	return rules.Triple{c.dictionary.Term(r[0]), c.dictionary.Term(r[1]), c.dictionary.Term(r[2])}
}

// termOf returns a pointer that lasts until its next call.
func (c *closer) termOf(id column.ID) *term {
	if int(id) >= len(c.terms) {
		c.terms = append(c.terms, make([]term, c.dictionary.Len()-len(c.terms))...)
	}
	return &c.terms[id]
}

// placed is termOf with the hash and the home worked out.
func (c *closer) placed(id column.ID) *term {
	t := c.termOf(id)
	if !t.hashed {
		text := c.dictionary.Term(id)
		t.hashed, t.hash, t.fitsSubject = true, quadkey.SubjectHash(text), rules.FitsSubject(text)
		t.home = c.bucket != &c.guests && c.bucket.first <= t.hash && t.hash <= c.bucket.last
	}
	return t
}

// try applies the rules to a row.
func (c *closer) try(at int) {
	r, m := c.rows[at], c.marks[at]
	p := c.planned(r[1])
	o := c.objectOf(p, r[2])
	c.Effort.Read++
	if m&visitor == 0 {
		c.tell(r, m, p, o)
		c.followLinks(at)
	}
	var left [3]bool
	for _, ways := range [...][]way{p.ways, o.ways} {
		for i := range ways {
			c.enter(&ways[i], r, m, &left)
		}
	}
}

// conclude leaves out what is not RDF, and what says nothing.
func (c *closer) conclude(r row, m mark) {
	p, subject := c.planned(r[1]), *c.placed(r[0])
	switch {
	case !subject.fitsSubject || !p.fits || p.reflexive && r[0] == r[2] || c.stopped():
		return
	case subject.home:
		c.hold(r, m|concluded)
	default:
		if len(c.sent.rows) >= c.Triples {
			c.sent.reset()
		}
		if !c.sent.isNew(r) {
			return
		}
		c.send(subject.hash, r, m|concluded)
	}
	c.Effort.Derived++
	if c.Effort.Derived%measureEvery == 0 || len(c.rows) > c.Triples {
		c.measure()
	}
}

// measureEvery is how many conclusions may be drawn between two looks at the size of the terms.
const measureEvery = 1024

func (c *closer) send(hash uint32, r row, m mark) {
	to := WorkerOf(hash, c.Workers)
	c.Effort.Sent++
	if m&visitor != 0 && to != c.Self {
		c.Effort.Swapped++
	}
	c.leaving[to].add(c.spell(r), m)
	// All the parcels together hold no more than one full one would.
	if p := &c.leaving[to]; len(p.weights) >= max(parcelTriples/c.Workers, leastParcel) || p.bytes >= parcelBytes/c.Workers {
		c.fail(c.post(to))
	}
}

// leastParcel keeps the calls worth making among many workers.
const leastParcel = 4096

func (c *closer) post(to int) error {
	switch batch := c.leaving[to].batch(); {
	case batch.Rows == 0:
		return nil
	case to == c.Self:
		return c.deal(batch, false)
	default:
		return c.Send(to, column.Append(nil, batch))
	}
}

// tell has every worker learn of a triple that is a link or a part of the schema.
func (c *closer) tell(r row, m mark, p *predicate, o *object) {
	var as mark
	if (p.chains || p.equates) && m&path == 0 {
		as = asLink
	}
	if (p.isSchema || o.isSchema) && (m&path == 0 || p.term != rules.SubClassOf) {
		as |= asSchema
	}
	if as == 0 {
		return
	}
	t := c.spell(r)
	isNews, err := c.common.learn(t, as)
	c.fail(err)
	if isNews {
		c.Effort.Sent++
		c.told.add(t, as)
	}
	if c.told.isFull() {
		c.fail(c.broadcast())
	}
}

func (c *closer) broadcast() error {
	batch := c.told.batch()
	if batch.Rows == 0 || c.Workers == 1 {
		return nil
	}
	encoded := column.Append(nil, batch)
	for to := range c.Workers {
		if to == c.Self {
			continue
		}
		if err := c.Send(to, encoded); err != nil {
			return err
		}
	}
	return nil
}

func (c *closer) flush() error {
	for to := range c.leaving {
		if err := c.post(to); err != nil {
			return err
		}
	}
	return c.broadcast()
}

func (c *closer) intern(terms []rdf.Term) []column.ID {
	ids := make([]column.ID, len(terms))
	for i, t := range terms {
		ids[i] = c.interner.Add(t)
	}
	return ids
}
