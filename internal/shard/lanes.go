package shard

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxLanes is the most goroutines that serve one Read call.
	maxLanes = 4
	// laneEffort is the work, in keys, at which a lane starts another. Seeks count from the start, as seekEffort keys each.
	laneEffort = 1024
	seekEffort = 16
)

// readCall is a Read being served. Lanes take its parts in turn, each with its own
// view and program. It starts with one, so a small read wakes no other thread.
type readCall struct {
	n       *Node
	ctx     context.Context
	program []byte
	parts   []*protocol.Part
	answers []*protocol.Answer
	copies  []*held
	seeks   int
	// bytes and keys are what the finished parts have left of the budget.
	bytes, keys atomic.Int64

	mu sync.Mutex
	// due indexes the parts that no lane has taken.
	due           []int
	started, busy int
	err           error
	// idle is nil until there is a second lane.
	idle run.Bell
}

func (n *Node) serveRead(ctx context.Context, parts []*protocol.Part, read *protocol.Read) ([]*protocol.Answer, error) {
	behind := n.catchUp(ctx, parts)
	// Tallies come before the views, so a view holds all that they vouch for.
	answers, copies, err := n.standings(parts, !read.GetUntallied() || len(read.GetProgram()) > 0)
	if err != nil {
		return nil, err
	}
	c := &readCall{n: n, ctx: ctx, program: read.GetProgram(), parts: parts, answers: answers, copies: copies}
	for i, part := range parts {
		if len(part.GetSpans()) == 0 || answers[i].Standing != live {
			continue
		}
		if answers[i].Refused = behind[i]; granted(answers[i]) {
			c.due, c.seeks = append(c.due, i), c.seeks+len(part.Spans)
		}
	}
	c.bytes.Store(pageBytes)
	c.keys.Store(pageKeys)
	c.lane()
	if err := c.wait(); err != nil {
		return nil, err
	}
	c.trim()
	return answers, nil
}

// take returns the next part. A lane is busy from its first.
func (c *readCall) take(first bool) (part int, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.due) == 0 {
		return 0, false
	}
	if first {
		c.busy++
	}
	part, c.due = c.due[0], c.due[1:]
	return part, true
}

func (c *readCall) lane() {
	first, ok := c.take(true)
	if !ok {
		return
	}
	err := c.serve(first)
	c.mu.Lock()
	if c.busy--; err != nil {
		c.err, c.due = err, nil
	}
	idle := c.idle
	c.mu.Unlock()
	if idle != nil {
		idle.Ring()
	}
}

// serve reads the given part, and then others while there are any.
func (c *readCall) serve(i int) (err error) {
	program, failure := c.n.compile(c.program)
	if failure != nil {
		program = func(*Reading) error { return failure }
	}
	p := &page{call: c}
	if p.view, err = c.n.Store.View(); err != nil {
		return err
	}
	p.spend(c.seeks * seekEffort)
	for more := true; more && err == nil; i, more = c.take(false) {
		// A copy that is still there now was whole when the view was taken.
		if ending := c.n.droppedAnswer(c.copies[i]); ending != nil {
			c.answers[i] = ending
		} else {
			err = p.run(program, c.parts[i], c.copies[i], c.answers[i])
		}
	}
	return errors.Join(err, p.view.Close())
}

// recruit starts another lane, if there is room and work for it.
func (c *readCall) recruit() {
	c.mu.Lock()
	wanted := len(c.due) > 0 && c.started+1 < maxLanes
	if wanted {
		if c.started++; c.idle == nil {
			c.idle = c.n.Runtime.NewBell()
		}
	}
	c.mu.Unlock()
	if wanted {
		c.n.Runtime.Go(c.lane)
		run.Share()
	}
}

// wait returns once no lane is busy. One that starts later finds nothing to take.
func (c *readCall) wait() error {
	for {
		c.mu.Lock()
		busy, idle, err := c.busy, c.idle, c.err
		c.mu.Unlock()
		if busy == 0 {
			return err
		}
		_ = idle.Wait(context.Background(), time.Hour) // this context has no error
	}
}

// trim takes back what follows a very long entry, since each lane may have met one.
func (c *readCall) trim() {
	sent := 0
	for i, answer := range c.answers {
		if sent > maxLanes*pageBytes && len(answer.Output) > 0 {
			answer.Output, answer.Resume = nil, c.parts[i].Spans[0].Lo
		}
		sent += len(answer.Output)
	}
}
