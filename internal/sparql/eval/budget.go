package eval

import (
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// termBytes is the size of a term without its text.
const termBytes = 16

// Budget counts the memory that one request holds beyond its batches. It belongs
// to one goroutine at a time.
type Budget struct {
	limit, used int64
	reserve     func(total int64) error
}

// NewBudget returns a budget of so many bytes. reserve, unless nil, hears the total as it grows, and may refuse it.
func NewBudget(limit int64, reserve func(total int64) error) *Budget {
	return &Budget{limit: limit, reserve: reserve}
}

// Rest returns a separate budget of what is left, for work whose memory is all dropped at once.
func (b *Budget) Rest() *Budget { return new(*b) }

// Take counts bytes, or gives them back if negative. Past the limit it returns ErrMemory.
func (b *Budget) Take(bytes int) error {
	b.used += int64(bytes)
	if b.used > b.limit {
		return fmt.Errorf("%w of %.4g MiB; narrow it, add a LIMIT or raise the budget", ErrMemory, float64(b.limit)/(1<<20))
	}
	if bytes > 0 && b.reserve != nil {
		return b.reserve(b.used)
	}
	return nil
}

// spare is what may go to tables that only save time.
func (b *Budget) spare() int64 { return b.limit/2 - b.used }

// account is one operator's share of a budget, and the text that it keeps.
type account struct {
	budget *Budget
	held   int
	text   *strings.Builder
}

func (x *Execution) newAccount() account { return account{budget: x.config.Budget} }

func (a *account) take(bytes int) error {
	a.held += bytes
	return a.budget.Take(bytes)
}

func (a *account) release() {
	a.budget.used -= int64(a.held)
	a.held, a.text = 0, nil
}

// keep replaces the terms by copies, so that they do not hold their whole batches in memory.
func (a *account) keep(terms []rdf.Term, overhead int) error {
	const firstChunk, largestChunk = 512, 64 << 10
	bytes := overhead
	for i, term := range terms {
		bytes += termBytes + len(term)
		if term == "" {
			continue
		}
		if a.text == nil || a.text.Cap()-a.text.Len() < len(term) {
			a.text = new(strings.Builder)
			a.text.Grow(max(len(term), min(max(a.held, firstChunk), largestChunk)))
		}
		start := a.text.Len()
		a.text.WriteString(string(term))
		terms[i] = rdf.Term(a.text.String()[start:])
	}
	return a.take(bytes)
}
