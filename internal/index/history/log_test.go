package history_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

func withPast(s story.Story, use func(context.Context, *swarm.Member, *history.Past) error) error {
	return s.Nodes[s.Rand.IntN(len(s.Nodes))].Do(func(ctx context.Context, m *swarm.Member) error {
		past, err := m.Past(ctx)
		if err != nil {
			return err
		}
		return use(ctx, m, past)
	})
}

func logOf(s story.Story, pattern rdf.Pattern, since string, limit int) (commits []history.Commit) {
	s.Must(withPast(s, func(ctx context.Context, _ *swarm.Member, past *history.Past) error {
		return past.Log(ctx, pattern, since, limit, func(c history.Commit) error {
			commits = append(commits, c)
			return nil
		})
	}))
	return commits
}

// step is a commit as a naive store sees it.
type step struct {
	source.Committed
	message string
	state   map[rdf.Quad]bool
	changes []history.Change
}

func randomSteps(s story.Story, quads []rdf.Quad, count int) (steps []step) {
	state := map[rdf.Quad]bool{}
	pick := func() (some []rdf.Quad) {
		for range 1 + s.Rand.IntN(4) {
			some = append(some, quads[s.Rand.IntN(len(quads))])
		}
		return some
	}
	for i := range count {
		if i == count/2 {
			s.Add() // shards move, and take their history along
		}
		puts, deletes := pick(), pick()
		next := step{message: fmt.Sprint("step ", i), state: maps.Clone(state)}
		maps.DeleteFunc(next.state, func(q rdf.Quad, _ bool) bool { return slices.Contains(deletes, q) })
		maps.Copy(next.state, story.Set(puts))
		next.Committed = commit(s, s.Nodes[i%3], next.message, puts, deletes)
		for _, q := range quads {
			if state[q] != next.state[q] {
				next.changes = append(next.changes, history.Change{Quad: q, Stamp: uint64(next.ID), Added: next.state[q]})
			}
		}
		steps, state = append(steps, next), next.state
		s.Script.Sleep(20 * time.Millisecond)
	}
	s.Settled()
	return steps
}

func matches(p rdf.Pattern, q rdf.Quad) bool {
	return (p.S == "" || p.S == q.S) && (p.P == "" || p.P == q.P) && (p.O == "" || p.O == q.O) && source.ForPattern(p).Graphs.Contains(q.G)
}

func TestLogDiffAndChangesAgreeWithANaiveStore(t *testing.T) {
	tell(t, week, func(s story.Story) {
		quads := story.Quads(60)
		steps := randomSteps(s, quads, 200)
		s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			w := m.Graph("").WriteInferred()
			return errors.Join(w.Put(ctx, []rdf.Quad{{S: quads[0].S, P: "<x:inferred>", O: "<x:o>"}}), w.Commit(ctx, nil))
		}))
		for round := range 40 {
			q, from, limit := quads[s.Rand.IntN(len(quads))], s.Rand.IntN(len(steps)), []int{1, 7, history.NoLimit}[round%3]
			pattern := []rdf.Pattern{{}, {S: q.S}, {P: q.P}, {O: q.O}, {P: q.P, O: q.O}, {G: "<x:g>"}, {S: q.S, G: rdf.DefaultGraph}, rdf.Pattern(q)}[round%8]
			expectLog(s, steps[from:], pattern, limit)
			expectChanges(s, steps[from:], source.Triple{P: q.P})
			expectDiff(s, steps[from], steps[s.Rand.IntN(len(steps))])
		}
		last := steps[len(steps)-1]
		expectDiff(s, last, step{Committed: source.Committed{ID: source.CommitID(s.Nodes[0].Member.Shards.Frontier())}, state: last.state})
		all := logOf(s, rdf.Pattern{}, "", history.NoLimit)
		s.Expect(len(all) == len(steps), "the log has %d commits", len(all))
		for _, i := range []int{0, 1, 77, 199} {
			later := logOf(s, rdf.Pattern{}, all[i].Time.Format(time.RFC3339Nano), history.NoLimit)
			s.Expect(len(later) == i, "%d commits are later than the one at %d", len(later), i)
		}
	})
}

func expectLog(s story.Story, steps []step, pattern rdf.Pattern, limit int) {
	var want []step
	for _, st := range slices.Backward(steps[1:]) {
		if len(want) < limit && (pattern == rdf.Pattern{} || slices.ContainsFunc(st.changes, func(c history.Change) bool { return matches(pattern, c.Quad) })) {
			want = append(want, st)
		}
	}
	got := logOf(s, pattern, steps[0].ID.String(), limit)
	s.Expect(slices.EqualFunc(got, want, func(c history.Commit, st step) bool {
		return c.Committed == st.Committed && c.Message == st.message && int(c.Added+c.Removed) == len(st.changes)
	}), "the log of %.60v has %d commits, and not the %d it should", pattern, len(got), len(want))
}

func expectChanges(s story.Story, steps []step, triple source.Triple) {
	got, want := map[history.Change]int{}, map[history.Change]int{}
	for _, st := range steps[1:] {
		for _, c := range st.changes {
			if matches(rdf.Pattern{P: triple.P}, c.Quad) {
				want[c]++
			}
		}
	}
	s.Must(withPast(s, func(ctx context.Context, m *swarm.Member, past *history.Past) error {
		return history.Changes(ctx, m.Shards.NewSnapshotAt(past.Present), uint64(steps[0].ID), quadkey.AtlasSets([]source.Triple{triple}, nil), func(changes []history.Change) error {
			for _, c := range changes {
				got[c]++
			}
			return nil
		})
	}))
	s.Expect(maps.Equal(got, want), "%s has %d changes, and not the %d it should", triple.P, len(got), len(want))
}

func expectDiff(s story.Story, from, to step) {
	state := maps.Clone(from.state)
	s.Must(withPast(s, func(ctx context.Context, m *swarm.Member, _ *history.Past) error {
		return history.Diff(ctx, m.Shards, uint64(from.ID), uint64(to.ID), func(changes []history.Change) error {
			for _, c := range changes {
				s.Expect(state[c.Quad] != c.Added, "the diff has a needless %v", c)
				state[c.Quad] = c.Added
			}
			return nil
		})
	}))
	maps.DeleteFunc(state, func(_ rdf.Quad, there bool) bool { return !there })
	s.Expect(maps.Equal(state, to.state), "the diff from %s does not lead to %s", from.ID, to.ID)
}

func TestChangesBelowAFloorAreRefused(t *testing.T) {
	tell(t, 0, func(s story.Story) {
		first := commit(s, s.Nodes[0], "", story.Quads(30), nil)
		commit(s, s.Nodes[0], "", nil, story.Quads(30))
		s.Script.Sleep(collection)
		err := withPast(s, func(ctx context.Context, m *swarm.Member, past *history.Past) error {
			return history.Diff(ctx, m.Shards, uint64(first.ID), past.Present, func([]history.Change) error { return nil })
		})
		s.Expect(errors.Is(err, fault.ErrHorizon), "the diff ends in %v", err)
	})
}

func revert(s story.Story, id source.CommitID, options bulk.Options) (done source.Committed, err error) {
	err = withPast(s, func(ctx context.Context, m *swarm.Member, past *history.Past) error {
		totals, err := past.Revert(ctx, m.Graph(""), id.String(), options)
		done = totals.Committed
		return err
	})
	return done, err
}

func TestRevert(t *testing.T) {
	tell(t, week, func(s story.Story) {
		quads := story.Quads(2000)
		first := commit(s, s.Nodes[0], "", quads[:1000], nil)
		mistake := commit(s, s.Nodes[1], "", quads[990:1990], quads[:10])
		commit(s, s.Nodes[2], "", quads[1990:], nil)
		undone, err := revert(s, mistake.ID, bulk.Options{})
		s.Expect(err == nil && undone.Added == 10 && undone.Removed == 990, "the revert did %+v: %v", undone, err)
		s.ExpectContents(s.Nodes[0], slices.Concat(quads[:1000], quads[1990:]))
		s.Expect(logOf(s, rdf.Pattern{}, "", 1)[0].Message == "Revert "+mistake.ID.String(), "the revert has no message")

		_, err = revert(s, first.ID, bulk.Options{})
		s.Expect(errors.Is(err, fault.ErrConflict) && strings.Contains(err.Error(), mistake.ID.String()+", "+undone.ID.String()), "the conflict gives %v", err)
		_, err = revert(s, undone.ID-1, bulk.Options{})
		s.Expect(errors.Is(err, fault.ErrConflict) && strings.Contains(err.Error(), "no commit"), "a stamp of no commit gives %v", err)
		s.ExpectContents(s.Nodes[0], slices.Concat(quads[:1000], quads[1990:]))
	})
}

func TestARevertThatIsOvertakenFindsTheConflict(t *testing.T) {
	tell(t, week, func(s story.Story) {
		quads := story.Quads(3)
		mistake := commit(s, s.Nodes[0], "", quads[2:], nil)
		var rival source.Committed
		_, err := revert(s, mistake.ID, bulk.Options{Gathered: func(int64) {
			if rival.ID == 0 {
				rival = commit(s, s.Nodes[1], "", quads, nil)
			}
		}})
		s.Expect(errors.Is(err, fault.ErrConflict) && strings.Contains(err.Error(), rival.ID.String()), "the revert ends in %v", err)
		s.ExpectContents(s.Nodes[0], quads)
	})
}

func TestAges(t *testing.T) {
	for text, want := range map[string]string{"0": "0", "0s": "0", "90m": "1h30m", "7d": "7d", "1.5d": "1d12h", "1d1s": "1d1s", "168h": "7d", "36500d": "36500d"} {
		if age, err := history.ParseAge(text); err != nil || history.FormatAge(age) != want {
			t.Errorf("%s is read as %v: %v", text, age, err)
		}
	}
	for _, text := range []string{"", "7", "d", "-1h", "1d-1h", "1h1d", "1d1d", "36501d", "106751d2562047h", "9999999999d", "1w"} {
		if age, err := history.ParseAge(text); !errors.Is(err, source.ErrInvalid) {
			t.Errorf("%q is read as %v: %v", text, age, err)
		}
	}
}
