package subscribe_test

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/subscribetest"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

var (
	firstSeed = flag.Uint64("first", 1, "the first seed to run")
	seeds     = flag.Uint64("seeds", 2, "how many seeds to run")
)

const faultTime = 20 * time.Second

// storm is a scene under faults.
type storm struct {
	scene
	stopped bool
	busy    int
	// counts shows that the campaign did what it set out to.
	counts map[string]int
}

// eachSeed runs a script that adds up what it saw, and fails if a count stays 0.
func eachSeed(t *testing.T, script func(s *storm)) {
	counts := map[string]int{"bound moves": 0}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		stage := newScene(seed, smallBucket+int(seed%4)*30)
		stage.KeepHistory = history.DefaultKeep
		if err := stage.play(4, func(s scene) { script(&storm{scene: s, counts: counts}) }); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
	t.Log(counts)
	if *seeds >= 10 && slices.Contains(slices.Collect(maps.Values(counts)), 0) {
		t.Errorf("part of the campaign never happened: %v", counts)
	}
}

func (s *storm) pause(mean time.Duration) {
	s.Script.Sleep(time.Duration(s.Rand.Int64N(int64(2 * mean))))
}

func (s *storm) repeat(every time.Duration, step func()) {
	s.busy++
	s.Script.Go(func() {
		for s.pause(every); !s.stopped; s.pause(every) {
			step()
		}
		s.busy--
	})
}

// rage runs the faults, and returns once they are mended and every write has finished.
func (s *storm) rage() {
	s.Faults = world.Faults{Loss: 0.005, Repeat: 0.02, Delay: 0.002, HintLoss: 0.5}
	s.repeat(time.Second, s.fault)
	s.repeat(time.Second, s.moveMailShard)
	s.repeat(time.Second, s.moveBound)
	s.Script.Sleep(faultTime)
	s.stopped, s.Faults = true, world.Faults{HintLoss: 0.5}
	s.mend()
	s.await(func() bool { return s.busy == 0 }, func() string { return "a client is stuck" })
	s.check(s.Settle(patience))
}

func (s *storm) mend() {
	s.Heal()
	for _, n := range s.Nodes {
		n.Start()
	}
}

func (s *storm) fault() {
	switch n := s.any(); s.Rand.IntN(10) {
	case 0:
		n.Crash()
	case 1, 2:
		n.Crash()
		n.Skew = time.Duration(s.Rand.IntN(3)-1) * time.Hour
		n.Start()
	case 3:
		s.Partition(n)
	case 4:
		s.Cut(n, s.any())
	case 5:
		if len(s.Nodes) < 6 {
			s.Add()
		}
	default:
		s.mend()
	}
}

// moveMailShard splits a mail shard, or gives it other holders and so another owner.
func (s *storm) moveMailShard() {
	_ = s.any().Do(func(ctx context.Context, m *swarm.Member) error {
		mailShards, err := m.Shards.Cover(ctx, region.Set{Spans: region.Spans{region.Prefix([]byte{keyspace.Mail})}}, nil)
		up := s.Up()
		if err != nil || len(up) < 3 {
			return err
		}
		old := mailShards[s.Rand.IntN(len(mailShards))]
		if s.Rand.IntN(2) == 0 {
			return subscribetest.Halve(ctx, m.Shards, old)
		}
		moved := &protocol.Shard{Region: old.Region, Place: old.Place}
		for _, i := range s.Rand.Perm(len(up))[:3] {
			moved.Holders = append(moved.Holders, up[i].Member.Shards.Self())
		}
		return m.Shards.Propose(ctx, []*protocol.Shard{old}, []*protocol.Shard{moved})
	})
}

func (s *storm) moveBound() {
	_ = s.any().Do(func(ctx context.Context, m *swarm.Member) error {
		if subscribetest.MoveBound(ctx, m.Shards) {
			s.counts["bound moves"]++
		}
		return nil
	})
}

// roamer follows a named subscription from node to node, and acknowledges only now and then.
type roamer struct {
	heard   []string
	commits []source.CommitID
	// since is a state that is no older than the one in which the subscription came into force.
	since   source.CommitID
	inForce bool
	repeats int
}

func (s *storm) roam(name string, interest source.Interest) *roamer {
	r := &roamer{}
	interest.Prefixes = prefixes
	follow := func(ctx context.Context, n source.Notifier) error {
		feed, err := n.Subscribe(ctx, name, interest)
		if err != nil {
			return err
		}
		if !r.inForce {
			for _, n := range s.Up() {
				r.since = max(r.since, source.CommitID(n.Member.Shards.Frontier()))
			}
		}
		for r.inForce = true; s.Rand.IntN(20) > 0; {
			batch, err := feed.Next(ctx)
			if err != nil {
				return errors.Join(err, feed.Close(ctx))
			}
			for _, n := range batch {
				switch line, next := spell(n), uint64(len(r.heard))+1; {
				case n.Seq == next:
					r.heard, r.commits = append(r.heard, line), append(r.commits, n.Commit)
				case n.Seq > next || r.heard[n.Seq-1] != line || r.commits[n.Seq-1] != n.Commit:
					s.Fail(fmt.Errorf("%s got %q as number %d, after %q", name, line, n.Seq, r.heard))
				default:
					r.repeats++
				}
			}
			if s.Rand.IntN(3) == 0 {
				_ = n.Acknowledge(ctx, name, uint64(len(r.heard)))
			}
		}
		return feed.Close(ctx)
	}
	s.Script.Go(func() {
		for ; ; s.pause(200 * time.Millisecond) {
			// An Open that was held up may take the subscription over once.
			err := notifier(s.any(), follow)
			if err != nil && !errors.Is(err, world.ErrCrashed) && !errors.Is(err, fault.ErrUnavailable) && !strings.Contains(err.Error(), "taken over") {
				s.Fail(fmt.Errorf("%s: %w", name, err))
			}
		}
	})
	return r
}

func (s scene) storedQuads() map[rdf.Quad]bool {
	stored := map[rdf.Quad]bool{}
	s.check(s.any().Do(func(ctx context.Context, m *swarm.Member) error {
		for batch, err := range bulk.Batches(ctx, m.Graph("").Read(), source.ForPattern(rdf.Pattern{})) {
			if err != nil {
				return err
			}
			for _, q := range batch {
				stored[q] = true
			}
		}
		return nil
	}))
	return stored
}

func (s *storm) hearsLast(r *roamer, line string) {
	s.await(func() bool { return slices.Contains(r.heard, line) }, func() string { return fmt.Sprintf("no %q after %q", line, r.heard) })
}

func TestEachEventIsHeardOnceAndInOrderUnderFaults(t *testing.T) {
	eachSeed(t, func(s *storm) {
		spellings := []string{"+%[1]s: a=%[1]s c=c", "+%[1]s:", "+%[1]s: (%[1]s p b)"}
		roamers := []*roamer{
			s.roam("bindings", source.Interest{Query: twoSteps}),
			s.roam("signals", source.Interest{Query: twoSteps, Notify: source.NotifySignal}),
			s.roam("quads", pattern("_ p b")),
		}
		for _, r := range roamers {
			s.await(func() bool { return r.inForce }, func() string { return "not subscribed" })
		}
		event := func(name string) []rdf.Quad { return quads(name+" p b "+name, "b q c "+name) }
		var tried []string
		var acked [3][]string
		for publisher := range acked {
			// Writes that overlap this much are shared.
			s.repeat(30*time.Millisecond, func() {
				name := fmt.Sprint("e", len(tried))
				tried = append(tried, name)
				if publish(s.any(), event(name)) == nil {
					acked[publisher] = append(acked[publisher], name)
				}
			})
		}
		s.rage()
		s.check(publish(s.any(), event("last")))
		stored := s.storedQuads()
		happened := slices.DeleteFunc(append(tried, "last"), func(name string) bool { return !stored[event(name)[0]] })
		for i, r := range roamers {
			lines := func(names []string) (lines []string) {
				for _, name := range names {
					lines = append(lines, fmt.Sprintf(spellings[i], name))
				}
				return lines
			}
			s.hearsLast(r, lines([]string{"last"})[0])
			got, want := slices.Sorted(slices.Values(r.heard)), slices.Sorted(slices.Values(lines(happened)))
			s.want(slices.Equal(got, want), "heard %q, want %q", got, want)
			for _, names := range acked {
				own := lines(names)
				inOrder := slices.DeleteFunc(slices.Clone(r.heard), func(line string) bool { return !slices.Contains(own, line) })
				s.want(slices.Equal(inOrder, own), "one publisher's events came as %q", inOrder)
			}
			s.counts["read again"] += r.repeats
		}
		s.counts["events"] += len(happened)
		s.counts["finished by others"] += len(happened) - 1 - len(slices.Concat(acked[:]...))
	})
}

// query answers from a copy of some quads.
func (s scene) query(text string, among map[rdf.Quad]bool) (lines []string) {
	stored := memory.New(memory.Options{})
	s.check(commit(context.Background(), stored, slices.Collect(maps.Keys(among)), nil))
	s.check(s.any().Do(func(ctx context.Context, _ *swarm.Member) error {
		result, err := (&sparql.Engine{Store: stored}).Query(ctx, text, sparql.Options{Prefixes: prefixes, Union: true})
		if err != nil {
			return err
		}
		for rows, err := range bulk.Drain(ctx, result.NextRows) {
			if err != nil {
				return err
			}
			for _, row := range rows {
				bindings := map[string]rdf.Term{}
				for i, name := range result.Vars {
					bindings[name] = row[i]
				}
				lines = append(lines, spell(source.Notification{Bindings: bindings})[1:])
			}
		}
		return nil
	}))
	slices.Sort(lines)
	return lines
}

func TestAChainEqualsAQueryAtEveryCommitUnderFaults(t *testing.T) {
	texts := []string{
		`SELECT * { ?a :p ?b . ?b :q ?c }`,
		`SELECT * { GRAPH ?g { ?a :p ?b } ?b :q ?c . FILTER NOT EXISTS { ?c :q ?a } }`,
		`SELECT ?a (COUNT(?c) AS ?n) { ?a :p ?b OPTIONAL { ?b :q ?c } } GROUP BY ?a`,
		`SELECT ?c (COUNT(*) AS ?n) { ?a :p ?b . ?b :q ?c } GROUP BY ?c`,
		wideQuery,
	}
	eachSeed(t, func(s *storm) {
		random := func(n int) []rdf.Quad {
			var lines []string
			for range n {
				lines = append(lines, fmt.Sprintf("n%d %c n%d %s", s.Rand.IntN(3), "pq"[s.Rand.IntN(2)], s.Rand.IntN(3), []string{"", "g"}[s.Rand.IntN(2)]))
			}
			return quads(lines...)
		}
		s.counts["pieces"] += 0
		s.counts["reads of notes"] += 0
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			if req.GetMail().GetPiece() != nil {
				s.counts["pieces"]++
			}
			if isReadOf(req, history.SubjectsProgram) {
				s.counts["reads of notes"]++
			}
			return nil
		}
		if s.Settings.Bucket == smallBucket {
			s.widen()
		}
		s.check(write(s.any(), random(15), nil))
		// Links that take time make the chains busy.
		s.Distance = time.Duration(s.Rand.IntN(3)) * 2 * time.Millisecond
		for range 3 {
			s.repeat(100*time.Millisecond, func() { _ = write(s.any(), random(s.Rand.IntN(3)), random(s.Rand.IntN(4))) })
		}
		// Some start while writes are under way, and some amid the faults too.
		roamers := make([]*roamer, 2*len(texts))
		for i := range roamers {
			s.Script.Go(func() {
				s.pause(time.Duration(1+i) * time.Second)
				roamers[i] = s.roam(fmt.Sprint(i), source.Interest{Query: texts[i%len(texts)], Union: true, Match: source.MatchChain, Initial: true})
			})
		}
		s.Script.Sleep(2 * time.Second)
		s.rage()
		for _, r := range roamers {
			s.await(func() bool { return r.inForce }, func() string { return "not subscribed" })
		}
		s.put("x p y g", "y q z g")
		for i, r := range roamers {
			s.hearsLast(r, []string{"+g: a=x b=y c=z", "+g: a=x b=y c=z g=g", "+ a=x n=1", "+ c=z n=1", "+g: a=x b=y c=z r=q"}[i%len(texts)])
			holding, next := map[string]bool{}, 0
			check := func(at source.CommitID, state map[rdf.Quad]bool) {
				for ; next < len(r.heard) && r.commits[next] <= at; next++ {
					line := r.heard[next]
					solution := line[strings.IndexByte(line, ' '):]
					s.want(holding[solution] == (line[0] == '-'), "%q came twice in a row in %q", line, r.heard)
					holding[solution] = true
					if line[0] == '-' {
						delete(holding, solution)
						s.counts["removes"]++
					}
				}
				got, want := slices.Sorted(maps.Keys(holding)), s.query(texts[i%len(texts)], state)
				s.want(slices.Equal(got, want), "at %v, %s holds %q, and a query gives %q", at, texts[i%len(texts)], got, want)
			}
			s.want(slices.IsSorted(r.commits), "the commits came as %v", r.commits)
			// A first evaluation that was cut short has told of an earlier state in part.
			s.eachState(func(at source.CommitID, state map[rdf.Quad]bool) {
				if at >= r.since {
					check(at, state)
				}
			})
			s.want(next == len(r.heard), "%q belong to no commit", r.heard[next:])
			s.counts["notifications"] += len(r.heard)
		}
	})
}

// eachState visits the quads after each commit that has changed them.
func (s *storm) eachState(visit func(source.CommitID, map[rdf.Quad]bool)) {
	var changes []history.Change
	s.check(s.any().Do(func(ctx context.Context, m *swarm.Member) error {
		now, err := m.Shards.Poll(ctx)
		return errors.Join(err, history.Changes(ctx, m.Shards.NewSnapshotAt(now), store.Era, []region.Set{keyspace.Keys(keyspace.SPO)}, func(batch []history.Change) error {
			changes = append(changes, batch...)
			return nil
		}))
	}))
	slices.SortStableFunc(changes, func(a, b history.Change) int { return cmp.Compare(a.Stamp, b.Stamp) })
	state := map[rdf.Quad]bool{}
	for i, c := range changes {
		state[c.Quad] = true
		if !c.Added {
			delete(state, c.Quad)
		}
		if i == len(changes)-1 || changes[i+1].Stamp != c.Stamp {
			visit(source.CommitID(c.Stamp), state)
		}
	}
}

func TestAPatternHearsEachChangeToAQuadOnceAndInOrderUnderFaults(t *testing.T) {
	eachSeed(t, func(s *storm) {
		r := s.roam("quads", pattern("_ p _"))
		s.await(func() bool { return r.inForce }, func() string { return "not subscribed" })
		lines := []string{"a p o", "b p o", "c p o"}
		// These give the zones bounds to move.
		for i := range 100 {
			s.put(fmt.Sprint("other q n", i))
		}
		for range 3 {
			s.repeat(100*time.Millisecond, func() {
				_ = write(s.any(), quads(lines[s.Rand.IntN(len(lines))]), quads(lines[s.Rand.IntN(len(lines))]))
			})
		}
		s.rage()
		s.put("last p o")
		s.hearsLast(r, "+ (last p o)")
		for _, line := range lines {
			var got, want []string
			s.eachState(func(at source.CommitID, state map[rdf.Quad]bool) {
				if present := state[quads(line)[0]]; present != (len(want)%2 == 1) {
					want = append(want, fmt.Sprint(spell(source.Notification{Removed: !present, Quads: quads(line)}), at))
				}
			})
			for i, heard := range r.heard {
				if strings.Contains(heard, line) {
					got = append(got, fmt.Sprint(heard, r.commits[i]))
				}
			}
			s.want(slices.Equal(got, want), "heard %q, want %q", got, want)
			s.counts["changes"] += len(want)
		}
	})
}
