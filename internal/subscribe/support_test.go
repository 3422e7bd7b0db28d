package subscribe_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// patience is virtual time.
const patience = 5 * time.Minute

var prefixes = map[string]string{"": "x:"}

// scene is a simulated swarm. A step that fails ends the run.
type scene struct{ *world.World }

func play(t *testing.T, nodes int, script func(s scene)) {
	t.Helper()
	if err := playSeed(1, nodes, 1000, script); err != nil {
		t.Fatal(err)
	}
}

func playSeed(seed uint64, nodes, bucket int, script func(s scene)) error {
	return newScene(seed, bucket).play(nodes, script)
}

func newScene(seed uint64, bucket int) scene {
	return scene{world.New(seed, member.Settings{Replicas: 3, Bucket: bucket, Balance: "relative", RepairAfter: 8 * time.Second})}
}

func (s scene) play(nodes int, script func(s scene)) error {
	return s.Run(func() error {
		for range nodes {
			s.Add()
		}
		s.check(s.Settle(patience))
		script(s)
		return nil
	})
}

// check is for tasks of the script.
func (s scene) check(err error) {
	s.Fail(err)
	if err != nil {
		s.Script.Sleep(patience)
	}
}

func (s scene) want(holds bool, format string, args ...any) {
	if !holds {
		s.check(fmt.Errorf(format, args...))
	}
}

func (s scene) await(holds func() bool, describe func() string) {
	for deadline := s.Elapsed() + patience; !holds(); s.Script.Sleep(100 * time.Millisecond) {
		if s.Elapsed() > deadline {
			s.check(errors.New(describe()))
		}
	}
}

func (s scene) any() *world.Node { return s.Nodes[s.Rand.IntN(len(s.Nodes))] }

// quads reads lines of "s p o [g]", whose words are local names.
func quads(lines ...string) []rdf.Quad {
	all := make([]rdf.Quad, len(lines))
	for i, line := range lines {
		var terms [4]rdf.Term
		for at, word := range strings.Fields(line) {
			terms[at] = rdf.IRI("x:" + word)
		}
		all[i] = rdf.Quad{S: terms[0], P: terms[1], O: terms[2], G: terms[3]}
	}
	return all
}

func word(t rdf.Term) string { return strings.TrimPrefix(t.Value(), "x:") }

// spell gives a notification as a sign, the graph, the bindings and the quads.
func spell(n source.Notification) string {
	line := "+"
	if n.Removed {
		line = "-"
	}
	if n.Graph != "" {
		line += word(n.Graph) + ":"
	}
	for _, name := range slices.Sorted(maps.Keys(n.Bindings)) {
		line += " " + name + "=" + word(n.Bindings[name])
	}
	for _, q := range n.Quads {
		line += fmt.Sprintf(" (%s %s %s)", word(q.S), word(q.P), word(q.O))
	}
	return line
}

func commit(ctx context.Context, store source.Store, puts, deletes []rdf.Quad) error {
	w := store.Write()
	defer w.Abort()
	if err := errors.Join(w.Put(ctx, puts), w.Delete(ctx, deletes)); err != nil {
		return err
	}
	return w.Commit(ctx, func(int64, int64) {})
}

// commitAt is write, and returns the commit.
func (s scene) commitAt(n *world.Node, puts, deletes []rdf.Quad) (id source.CommitID) {
	s.check(n.Do(func(ctx context.Context, m *swarm.Member) error {
		w := m.Graph("").Write()
		defer w.Abort()
		err := errors.Join(w.Put(ctx, puts), w.Delete(ctx, deletes), w.Commit(ctx, nil))
		id = w.Committed().ID
		return err
	}))
	return id
}

// slowDown makes a node's writes last long enough for those that start together to share one.
func (s scene) slowDown(n *world.Node) {
	s.Distance = 2 * time.Millisecond
	s.commitAt(n, quads("a slow write"), nil)
}

// together starts some tasks in order, and waits for them all.
func (s scene) together(tasks ...func()) {
	finished := 0
	for _, task := range tasks {
		s.Script.Go(func() { task(); finished++ })
		s.Script.Sleep(100 * time.Microsecond)
	}
	s.await(func() bool { return finished == len(tasks) }, func() string { return "a task is stuck" })
}

func write(n *world.Node, puts, deletes []rdf.Quad) error {
	return n.Do(func(ctx context.Context, m *swarm.Member) error { return commit(ctx, m.Graph(""), puts, deletes) })
}

func publish(n *world.Node, events []rdf.Quad) error {
	return n.Do(func(ctx context.Context, m *swarm.Member) error {
		return commit(ctx, m.Notifier().Events(), events, nil)
	})
}

func (s scene) put(lines ...string)     { s.check(write(s.any(), quads(lines...), nil)) }
func (s scene) delete(lines ...string)  { s.check(write(s.any(), nil, quads(lines...))) }
func (s scene) publish(lines ...string) { s.check(publish(s.any(), quads(lines...))) }

// listener is a feed that reads on at one node until it ends.
type listener struct {
	scene
	node *world.Node
	feed source.Feed
	// heard has a line for each notification, and for each loss.
	heard []string
	// commits has that of each notification, and is never cut.
	commits []source.CommitID
	seq     uint64
	ended   error
}

func (s scene) listen(n *world.Node, name string, interest source.Interest) *listener {
	l := &listener{scene: s, node: n}
	interest.Prefixes = prefixes
	s.check(n.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		l.feed, err = m.Notifier().Subscribe(ctx, name, interest)
		return err
	}))
	n.Process.Go(func() {
		for l.ended == nil {
			batch, err := l.feed.Next(context.Background())
			if missed, ok := errors.AsType[*source.MissedError](err); ok {
				l.heard, l.seq = append(l.heard, "missed: "+missed.Cause), missed.Seq
				continue
			}
			for _, n := range batch {
				l.heard, l.commits, l.seq = append(l.heard, spell(n)), append(l.commits, n.Commit), n.Seq
			}
			l.ended = err
		}
	})
	return l
}

// hears waits for the next lines.
func (l *listener) hears(lines ...string) {
	l.await(func() bool { return len(l.heard) >= len(lines) }, func() string { return fmt.Sprintf("heard only %.999q, then %v", l.heard, l.ended) })
	l.want(slices.Equal(l.heard[:len(lines)], lines), "heard %.999q, want %.999q", l.heard, lines)
	l.heard = l.heard[len(lines):]
}

// heardFrom checks the commits of all the notifications so far.
func (l *listener) heardFrom(commits ...source.CommitID) {
	l.want(slices.Equal(l.commits, commits), "heard from the commits %v, want %v", l.commits, commits)
}

func (l *listener) hearsOfLoss(cause string) {
	l.await(func() bool { return len(l.heard) > 0 }, func() string { return "heard of no loss" })
	l.want(strings.HasPrefix(l.heard[0], "missed: ") && strings.Contains(l.heard[0], cause), "heard %.200q, want a loss through %q", l.heard[0], cause)
	l.heard = l.heard[1:]
}

func (l *listener) endsWith(cause string) {
	l.await(func() bool { return l.ended != nil }, func() string { return "the feed did not end" })
	l.want(strings.Contains(l.ended.Error(), cause), "the feed ended with %v, want %q", l.ended, cause)
}

func (l *listener) close() {
	l.check(l.node.Do(func(ctx context.Context, _ *swarm.Member) error { return l.feed.Close(ctx) }))
}

func notifier(n *world.Node, use func(context.Context, source.Notifier) error) error {
	return n.Do(func(ctx context.Context, m *swarm.Member) error { return use(ctx, m.Notifier()) })
}

func (s scene) list(n *world.Node) (list []source.Subscription) {
	s.check(notifier(n, func(ctx context.Context, notifier source.Notifier) (err error) {
		list, err = notifier.Subscriptions(ctx)
		return err
	}))
	return list
}

func pattern(line string) source.Interest {
	q := quads(line)[0]
	for _, term := range []*rdf.Term{&q.S, &q.P, &q.O, &q.G} {
		switch word(*term) {
		case "_":
			*term = ""
		case "default":
			*term = rdf.DefaultGraph
		}
	}
	return source.Interest{Pattern: rdf.Pattern(q)}
}
