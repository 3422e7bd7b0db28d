// Package world runs a swarm of real members inside one goroutine's worth of
// time: one task runs at a time, on a virtual clock, with every random choice
// drawn from one seed. A seed therefore replays exactly.
package world

import (
	"container/heap"
	"context"
	"errors"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

// maxEventsAtOnce ends a busy loop, which no virtual time would, before it has filled the memory.
const maxEventsAtOnce = 100_000

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

type event struct {
	at    time.Duration
	order uint64
	fire  func()
}

type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(event)) }

func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].order < e[j].order
}

func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}

type scheduler struct {
	// Rand is the world's only source of chance.
	Rand    *rand.Rand
	now     time.Duration
	queue   events
	ordered uint64
	current *task
	// stepBegan is what ordered was when the present event fired. spinning describes a task that has been ended for never waiting.
	stepBegan uint64
	spinning  error
}

// Elapsed returns the true time since the world began.
func (s *scheduler) Elapsed() time.Duration { return s.now }

// Events returns how many events have been scheduled. Two runs of a seed agree on it.
func (s *scheduler) Events() uint64 { return s.ordered }

func (s *scheduler) after(d time.Duration, fire func()) {
	s.ordered++
	heap.Push(&s.queue, event{s.now + max(d, 0), s.ordered, fire})
}

// upTo returns a random duration below limit.
func (s *scheduler) upTo(limit time.Duration) time.Duration {
	return time.Duration(s.Rand.Int64N(int64(limit)))
}

func (s *scheduler) step() {
	e := heap.Pop(&s.queue).(event)
	s.now, s.stepBegan = e.at, s.ordered
	e.fire()
}

type task struct {
	body   func()
	resume func() (struct{}, bool)
	stop   func()
	yield  func(struct{}) bool
}

// killed unwinds the tasks of a process that has crashed.
type killed struct{}

// Process is one run of a program, and its run.Runtime.
type Process struct {
	s    *scheduler
	skew time.Duration
	// tasks are all the coroutines, and idle those between two bodies.
	tasks, idle []*task
	dead        bool
}

// Now implements run.Runtime, with the process's own idea of the time.
func (p *Process) Now() time.Time { return epoch.Add(p.s.now + p.skew) }

// Random implements run.Runtime.
func (p *Process) Random() uint64 { return p.s.Rand.Uint64() }

// Go implements run.Runtime. The task ends abruptly if the process crashes.
func (p *Process) Go(body func()) {
	if p.s.ordered-p.s.stepBegan > maxEventsAtOnce && p.s.spinning == nil {
		p.s.spinning = errors.New(describePanic("a task starts others without end, and never waits"))
		panic(killed{})
	}
	p.s.after(p.s.upTo(20*time.Microsecond), func() {
		if p.dead {
			return
		}
		if len(p.idle) == 0 {
			p.idle = append(p.idle, p.newTask())
		}
		t := p.idle[len(p.idle)-1]
		p.idle, t.body = p.idle[:len(p.idle)-1], body
		p.run(t)
	})
}

// newTask returns a coroutine that runs one body after another, which saves growing a stack for each.
func (p *Process) newTask() *task {
	t := &task{}
	t.resume, t.stop = iter.Pull(func(yield func(struct{}) bool) {
		defer func() {
			if cause := recover(); cause != nil && cause != (killed{}) {
				panic(describePanic(cause))
			}
		}()
		for t.yield = yield; ; {
			t.body()
			p.idle = append(p.idle, t)
			if !yield(struct{}{}) {
				return
			}
		}
	})
	p.tasks = append(p.tasks, t)
	return t
}

func (p *Process) run(t *task) {
	if !p.dead {
		p.s.current = t
		t.resume()
	}
}

// kill must not be called from one of the process's own tasks.
func (p *Process) kill() {
	p.dead = true
	for _, t := range p.tasks {
		t.stop()
	}
	p.tasks = nil
}

// Sleep pauses the calling task, which must be one of this process.
func (p *Process) Sleep(d time.Duration) { _ = run.Sleep(context.Background(), p, d) }

// NewBell implements run.Runtime. A waiter notices that its context has ended only when it wakes.
func (p *Process) NewBell() run.Bell { return &bell{p: p} }

type bell struct {
	p    *Process
	rung bool
	// wake resumes the present waiter, if there is one.
	wake func()
}

func (b *bell) Ring() {
	b.rung = b.wake == nil
	if !b.rung {
		b.p.s.after(0, b.wake)
		b.wake = nil
	}
}

func (b *bell) Wait(ctx context.Context, timeout time.Duration) error {
	if b.p.dead {
		panic(killed{})
	}
	if b.rung || ctx.Err() != nil {
		b.rung = false
		return ctx.Err()
	}
	t, woken := b.p.s.current, false
	wake := func() {
		if !woken {
			woken, b.wake = true, nil
			b.p.run(t)
		}
	}
	b.wake = wake
	b.p.s.after(timeout, wake)
	if !t.yield(struct{}{}) {
		panic(killed{})
	}
	return ctx.Err()
}
