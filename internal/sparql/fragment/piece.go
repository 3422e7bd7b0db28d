package fragment

import (
	"context"
	"fmt"
	"math"
	"math/bits"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// checkEffort is how many cheap steps are taken between looks at the context.
	checkEffort = 1 << 14
	// expressionEffort is that of evaluating an expression, beyond one for each byte of its terms.
	expressionEffort = 64
	// reserveBytes is the most that is reserved ahead of need.
	reserveBytes = 256 << 10
	// termBytes is about what a computed term takes beyond its text.
	termBytes = 64
	// smallCounts are the counts whose terms are made once for a piece.
	smallCounts = 64
)

// piece is the evaluation of a fragment on one range of a table.
type piece struct {
	ctx     context.Context
	table   Table
	entries Range
	slice   slice
	kinds   []kind
	scratch *scratch

	// unbound is the first ID after the table's. Those of computed terms follow it.
	unbound  ID
	computed []rdf.Term
	interned map[rdf.Term]ID
	counts   [smallCounts]ID

	// aside lists, in order, the entries that are handed on. complete says that nothing can be: the piece has all that concerns it.
	aside    []uint32
	complete bool
	// lacksTexts says that some entries were set aside for their long objects.
	lacksTexts bool

	// opensEarly and endsLate say that the first row, and the last, may have entries outside the piece.
	opensEarly, endsLate bool
	// edges are the first and the last entry that a lone pattern matches.
	edges [2]uint32
	// alike, unless 0, is how many triples the table's one entry stands for.
	alike int64

	// held may not pass maxBytes. reserved is at least as much.
	held, maxBytes int
	reserved       charge
	effort         int
}

var errTooLarge = fmt.Errorf("%w: one subject has too many solutions", memory.ErrExhausted)

// abort carries an error out of a piece's evaluation.
type abort struct{ err error }

func (p *piece) findOpenEnds() {
	t, all := p.table, p.table.Entries()
	p.opensEarly, p.endsLate = t.Shares()
	if p.entries.Lo > all.Lo {
		p.opensEarly = t.Row(p.entries.Lo).Lo < p.entries.Lo
	}
	if p.entries.Hi < all.Hi {
		p.endsLate = t.Row(p.entries.Hi).Lo < p.entries.Hi
	}
}

// hold charges for memory that lasts as long as the piece.
func (p *piece) hold(bytes int) {
	p.held += bytes
	if p.held > p.maxBytes {
		panic(abort{errTooLarge})
	}
	if int64(p.held) <= p.reserved.bytes() {
		return
	}
	if err := p.reserved.resize(p.ctx, int64(p.held+min(2*p.held, reserveBytes))); err != nil {
		panic(abort{err})
	}
}

// spend goes in each loop that may run for long.
func (p *piece) spend(effort int) {
	p.effort += effort
	if p.effort < checkEffort {
		return
	}
	p.effort = 0
	if err := p.ctx.Err(); err != nil {
		panic(abort{err})
	}
}

// spell returns the term that a variable of some kind has for an ID.
func (p *piece) spell(holds kind, id ID) rdf.Term {
	switch {
	case id == p.unbound:
		return ""
	case id > p.unbound:
		return p.computed[id-p.unbound-1]
	case holds == holdsObjects:
		return p.table.Object(id)
	}
	return p.table.Name(id)
}

// idCount is above every ID so far.
func (p *piece) idCount() int { return int(p.unbound) + 1 + len(p.computed) }

// add numbers a computed term, which may have a number already.
func (p *piece) add(term rdf.Term) ID {
	if term == "" {
		return p.unbound
	}
	p.hold(termBytes + len(term))
	p.computed = append(p.computed, term)
	return p.unbound + ID(len(p.computed))
}

// intern gives equal computed terms one number.
func (p *piece) intern(term rdf.Term) ID {
	id, known := p.interned[term]
	if !known {
		if p.interned == nil {
			p.interned = map[rdf.Term]ID{}
		}
		id = p.add(term)
		p.interned[term] = id
	}
	return id
}

func (p *piece) addCount(n int64) ID {
	if n >= smallCounts {
		return p.add(xsd.NewInteger(n).Term())
	}
	if p.counts[n] == 0 {
		p.counts[n] = p.add(xsd.NewInteger(n).Term())
	}
	return p.counts[n]
}

func (p *piece) gather(at source.Position, entries []uint32) []ID {
	ids := p.numbers(len(entries))
	p.table.Gather(at, entries, ids)
	return ids
}

func product(a, b int64) int64 {
	high, low := bits.Mul64(uint64(a), uint64(b))
	if high != 0 || low > math.MaxInt64 {
		panic(abort{expr.ErrCountLimit})
	}
	return int64(low)
}

func sum(a, b int64) int64 {
	if a+b < 0 {
		panic(abort{expr.ErrCountLimit})
	}
	return a + b
}
