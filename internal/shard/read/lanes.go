package read

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxLanes is the most goroutines that serve one Read call, however many cores there are. usualLanes is for an unknown number.
	maxLanes, usualLanes = 32, 4
	// mostPages is how many times pageBytes a call may send before the output of its later parts is taken back.
	mostPages = 4
	// laneEffort is the work, in keys, at which a lane starts another. Seeks count from the start, as seekEffort keys each.
	laneEffort = 1024
	seekEffort = 16
)

// readCall is a Read being served. Lanes take its parts in turn, each with its own
// view and program. It starts with one, so a small read wakes no other thread.
type readCall struct {
	server  *Server
	ctx     context.Context
	program []byte
	moment  holderMoment
	parts   []*protocol.Part
	answers []*protocol.Answer
	own     []*copies.Copy
	seeks   int
	account *memory.Account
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
	c.busy--
	if err != nil {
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
	program, failure := c.server.compile(c.program)
	if failure != nil {
		program = func(*Reading) error { return failure }
	}
	p := &page{call: c}
	p.view, err = c.server.Store.View()
	if err != nil {
		return err
	}
	p.spend(c.seeks * seekEffort)
	for more := true; more && err == nil; i, more = c.take(false) {
		// A copy that is still there now was whole when the view was taken.
		if ending := c.server.Table.DroppedAnswer(c.own[i]); ending != nil {
			c.answers[i] = ending
		} else {
			err = p.run(program, c.parts[i], c.own[i], c.answers[i])
		}
	}
	return errors.Join(err, p.view.Close())
}

// recruit starts another lane, if there is room and work for it.
func (c *readCall) recruit() {
	c.mu.Lock()
	wanted := len(c.due) > 0 && c.started+1 < min(cmp.Or(c.server.Cores, usualLanes), maxLanes)
	if wanted {
		c.started++
		if c.idle == nil {
			c.idle = c.server.Runtime.NewBell()
		}
	}
	c.mu.Unlock()
	if wanted {
		c.server.Runtime.Go(c.lane)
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
		if sent > mostPages*pageBytes && len(answer.Output) > 0 {
			answer.Output, answer.Resume = nil, c.parts[i].Spans[0].Lo
		}
		sent += len(answer.Output)
	}
}
