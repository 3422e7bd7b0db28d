package shard

import (
	"bytes"
	"context"

	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// A Read call ends at whichever comes first, so its memory and time are bounded.
const (
	pageBytes = 1 << 20
	pageKeys  = 1 << 20
)

// Program runs at a holder, on parts of one Read call in turn. A large call is shared among several.
type Program func(r *Reading) error

// Reading is a program's access to one part, in a pinned view of the store.
type Reading struct {
	// Spans are the keys wanted, all within Region.
	Spans  region.Spans
	Region *protocol.Region
	// Whole says that they are all of the shard, which Tally sums up.
	Whole bool
	Tally *protocol.Tally
	// Output goes to the caller.
	Output []byte

	page    *page
	fence   region.Fence
	resume  []byte
	visited uint64
}

// page is one lane's view, and what the part in hand may use of the call's budget.
type page struct {
	call        *readCall
	view        *store.View
	bytes, keys int
	effort      int
	err         error
}

// spend counts work, and finds the lane a companion when it has done enough.
func (p *page) spend(effort int) {
	if p.effort < laneEffort {
		if p.effort += effort; p.effort >= laneEffort {
			p.call.recruit()
		}
	}
}

func (r *Reading) full() bool {
	p := r.page
	return len(r.Output) >= p.bytes || p.keys <= 0 || p.err != nil
}

// Pause ends the call before the next entry. The caller may ask for more from there.
func (r *Reading) Pause() { r.page.keys = 0 }

// SkipTo, called during a visit, makes the scan go on from a higher key.
func (r *Reading) SkipTo(key []byte) { r.page.view.SkipTo(key) }

// Scan visits a span's live entries. It returns false if the call ended first,
// and the program must then return. An entry's bytes last only for the visit.
func (r *Reading) Scan(span region.Span, visit func(store.Entry)) bool {
	r.scan(span, func(e store.Entry) bool {
		if r.full() {
			r.resume = bytes.Clone(e.Key)
			return false
		}
		if e.Version.Live() {
			visit(e)
		}
		return true
	})
	return r.resume == nil && r.page.err == nil
}

// ScanAll is Scan over every span.
func (r *Reading) ScanAll(visit func(store.Entry)) {
	for _, span := range r.Spans {
		if !r.Scan(span, visit) {
			return
		}
	}
}

// Peek visits a span's live entries until visit returns false, even if the call's budget is spent.
func (r *Reading) Peek(span region.Span, visit func(store.Entry) bool) {
	r.scan(span, func(e store.Entry) bool { return !e.Version.Live() || visit(e) })
}

func (r *Reading) scan(span region.Span, visit func(store.Entry) bool) {
	p := r.page
	p.spend(seekEffort)
	err := p.view.Scan(span, r.fence, func(e store.Entry) bool {
		if r.visited++; r.visited%4096 == 0 && p.err == nil {
			p.err = p.call.ctx.Err()
		}
		p.spend(1)
		more := visit(e)
		p.keys--
		return more
	})
	if p.err == nil {
		p.err = err
	}
}

// packEntries is the program of a Read that names none.
func packEntries(r *Reading) error {
	var packer store.Packer
	r.ScanAll(func(e store.Entry) {
		packer.Add(e)
		r.Output = packer.Bytes
	})
	return nil
}

func (n *Node) compile(program []byte) (Program, error) {
	if len(program) == 0 {
		return packEntries, nil
	}
	return n.Compile(program)
}

func (p *page) run(program Program, part *protocol.Part, c *held, answer *protocol.Answer) error {
	set, err := wanted(part, c)
	if err != nil || len(set.Spans) == 0 {
		return err
	}
	r := &Reading{
		Spans: set.Spans, Region: c.shard.Region, Whole: set.Covers(c.shard.Region), Tally: answer.Tally,
		page: p, fence: region.NewFence(set.Cuts),
	}
	keys := int(p.call.keys.Load())
	if p.bytes, p.keys = int(p.call.bytes.Load()), keys; r.full() {
		answer.Resume = set.Spans[0].Lo
		return p.err
	}
	c.reads.Add(1)
	p.view.Confine(set.Spans.Hull())
	if err := program(r); err != nil {
		answer.Error = err.Error()
	}
	p.call.bytes.Add(int64(-len(r.Output)))
	p.call.keys.Add(int64(p.keys - keys))
	answer.Output, answer.Resume, answer.Visited = r.Output, r.resume, r.visited
	return p.err
}

// catchUp makes the pulls that the parts ask for, and reports where one failed.
func (n *Node) catchUp(ctx context.Context, parts []*protocol.Part) (behind []bool) {
	behind = make([]bool, len(parts))
	var pulls []int
	for i, part := range parts {
		if len(part.GetPullFrom()) > 0 {
			pulls = append(pulls, i)
		}
	}
	run.Each(n.Runtime, len(pulls), 4, func(at int) {
		part := parts[pulls[at]]
		answer, c, err := n.standing(part.Shard, false)
		if err != nil || answer.Standing != live {
			behind[pulls[at]] = true
			return
		}
		set, err := wanted(part, c)
		for _, from := range part.PullFrom {
			if err == nil {
				err = n.pull(ctx, c, from, part.Shard, set)
			}
		}
		behind[pulls[at]] = err != nil
	})
	return behind
}
