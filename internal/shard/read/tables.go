package read

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// entriesPerKey entries of a table take about as long as one key of a scan.
const entriesPerKey = 16

// Context ends when the call's caller has gone.
func (r *Reading) Context() context.Context { return r.page.call.ctx }

// Account is where the program charges what it holds, beside its Output. It never waits, and may be nil.
func (r *Reading) Account() *memory.Account { return r.page.call.account }

// Tables passes the live entries of the spans to step, as tables, in order, until the call ends. step takes a piece of a
// table from one entry on, and returns the entry after it. A failure of the store is not returned: it fails the whole call.
func (r *Reading) Tables(step func(t *segment.Table, from int) (next int, err error)) (err error) {
	if len(r.cuts) > 0 {
		return errors.New("keys that are narrowed by cuts cannot be read as tables")
	}
	p := r.page
	visit := func(t *segment.Table) (bool, error) {
		for from := t.Lo; from < t.Hi; {
			if r.full() {
				r.resume = t.AppendKey(nil, from)
				return false, nil
			}
			var next int
			next, err = step(t, from)
			if err != nil || r.Abandoned() {
				return false, nil
			}
			keys := 1 + (next-from)/entriesPerKey
			r.visited, p.keys, from = r.visited+uint64(next-from), p.keys-keys, next
			p.spend(keys)
		}
		return true, nil
	}
	for i := 0; i < len(r.Spans) && r.resume == nil && err == nil && !r.Abandoned(); i++ {
		p.fail(p.view.Tables(r.Spans[i], visit))
	}
	return err
}
