// Package campaign tests the promises on the simulated swarm, seed by seed.
package campaign

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/history"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

var (
	firstSeed = flag.Uint64("first", 1, "the first seed to run")
	seeds     = flag.Uint64("seeds", 20, "how many seeds to run")
	failures  = flag.Int("failures", 1, "how many failing seeds end the run")
	logs      = flag.Bool("logs", false, "show the nodes' logs")
)

const (
	faultTime  = 20 * time.Second
	settleTime = 5 * time.Minute
	spareSeeds = 40
)

var marks = rdf.IRI("x:mark")

// TestMain saves time: a world runs one task at a time, and makes much short-lived garbage.
func TestMain(m *testing.M) {
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(400)
	m.Run()
}

type campaign struct {
	*world.World
	history history.History
	client  story.Client
	quads   []rdf.Quad
	// padding is never put, and makes a write that deletes it large.
	padding rdf.Quad
	// recent has the stamps of the latest commits and snapshots.
	recent []source.CommitID
	// chatty seeds have writes that overlap, and calls that are seldom lost.
	chatty  bool
	stopped bool
	// calm holds faults off, and thin is set once a shard with under three holders has been proposed.
	calm, thin bool
	busy       int
	// markers counts those that have been made.
	markers int
	// victim is the node whose store a mishap has befallen.
	victim *world.Node
	// twinsRace says that its clone has called the roll at the same time as it has, so that members may have turned away both.
	twinsRace bool
	totals    totals
}

// totals show that a campaign did what it set out to.
type totals struct {
	acked, unconfirmed, answered, unanswered, successions, crashes, leaves int
	updates, reruns, snapshots, stale, pastReads                           int
	rollbacks, clones, damages, limits, noRoom                             int
}

func (t *totals) all() []*int {
	return []*int{
		&t.acked, &t.unconfirmed, &t.answered, &t.unanswered, &t.successions, &t.crashes, &t.leaves,
		&t.updates, &t.reruns, &t.snapshots, &t.stale, &t.pastReads,
		&t.rollbacks, &t.clones, &t.damages, &t.limits, &t.noRoom,
	}
}

func TestPromises(t *testing.T) {
	var sum totals
	failed, seed := 0, *firstSeed
	lacksAPart := func() bool {
		return *seeds >= 20 && slices.ContainsFunc(sum.all(), func(count *int) bool { return *count == 0 })
	}
	// Any change to the code deals the faults anew, so a rare one may take some more seeds.
	for end := seed + *seeds; seed < end || lacksAPart() && seed < end+spareSeeds; seed++ {
		c := newCampaign(seed)
		if err := c.Run(c.script); err != nil {
			t.Errorf("seed %d: %v", seed, err)
			failed++
			if failed == *failures {
				break
			}
		}
		for i, count := range c.totals.all() {
			*sum.all()[i] += *count
		}
	}
	t.Logf("%d seeds: %+v", seed-*firstSeed, sum)
	if lacksAPart() {
		t.Errorf("part of the campaign never happened: %+v", sum)
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	var runs [2]string
	for i := range runs {
		c := newCampaign(*firstSeed)
		err := c.Run(c.script)
		runs[i] = fmt.Sprint(err, c.totals, c.Elapsed(), c.Events(), c.Rand.Uint64())
	}
	if runs[0] != runs[1] {
		t.Errorf("two runs of one seed differ:\n%s\n%s", runs[0], runs[1])
	}
}

func newCampaign(seed uint64) *campaign {
	c := &campaign{chatty: seed%4 == 0}
	c.World = world.New(seed, member.Settings{
		Replicas: 3, Bucket: 3 + int(seed%7)*3, Balance: balance.Policies[seed%uint64(len(balance.Policies))],
		RepairAfter: time.Duration(2+seed%5*3) * time.Second,
	})
	// So short that tombstones go while old messages and absent nodes are still about.
	c.KeepTombstones = time.Duration(1+seed%3) * time.Second
	if seed%11 < 3 {
		c.KeepHistory = 7 * 24 * time.Hour
	}
	if *logs {
		c.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	c.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
		c.noteThinShards(req.GetVote().GetMotion().GetDecision())
		return nil
	}
	c.client = newClient(c.World, &c.history, c.remember)
	c.padding = rdf.Quad{S: rdf.IRI("x:s0"), P: rdf.IRI("x:p0"), O: noise(c.Rand, 40<<10)}
	objects := []rdf.Term{
		rdf.IRI("x:s0"), rdf.Literal("a"), rdf.LangLiteral("b", "en"), rdf.Literal(strings.Repeat("long ", 80)),
		rdf.TypedLiteral("01", rdf.IRI("http://www.w3.org/2001/XMLSchema#integer")),
	}
	for range 40 {
		c.quads = append(c.quads, rdf.Quad{
			S: rdf.IRI(fmt.Sprint("x:s", c.Rand.IntN(8))), P: rdf.IRI(fmt.Sprint("x:p", c.Rand.IntN(2))),
			O: pick(c, objects), G: pick(c, []rdf.Term{"", "", rdf.IRI("x:g")}),
		})
	}
	return c
}

func pick[T any](c *campaign, from []T) T { return from[c.Rand.IntN(len(from))] }

func (c *campaign) pause(upTo time.Duration) {
	c.Script.Sleep(time.Duration(c.Rand.Int64N(int64(upTo))))
}

// repeat runs step now and then, until the faults stop.
func (c *campaign) repeat(every time.Duration, step func() error) {
	c.busy++
	c.Script.Go(func() {
		for c.pause(2 * every); !c.stopped; c.pause(2 * every) {
			c.Fail(step())
		}
		c.busy--
	})
}

func (c *campaign) script() error {
	for range pick(c, []int{1, 2, 3, 3, 4, 4, 5, 5}) {
		c.Add()
	}
	c.limitDisks()
	for range 3 {
		c.repeat(600*time.Millisecond, func() error { return c.write(pick(c, c.Nodes)) })
		c.repeat(250*time.Millisecond, c.read)
	}
	c.repeat(2*time.Second, c.burst)
	c.transact()
	if c.chatty {
		c.repeat(2*time.Second, c.chatter)
	}
	if len(c.Nodes) >= 3 {
		c.Script.Sleep(3 * time.Second)
		c.thin = !c.fullyReplicated()
		c.busy++
		c.Script.Go(func() { c.Fail(c.mishap()); c.busy-- })
	}
	severity := c.Rand.Float64()
	if c.chatty {
		severity /= 8
	}
	c.Faults = world.Faults{Loss: 0.06 * severity, Repeat: 0.05, Delay: 0.02 * severity, HintLoss: 0.5 * severity}
	c.repeat(1200*time.Millisecond, c.fault)
	c.repeat(500*time.Millisecond, c.meddle)
	c.repeat(500*time.Millisecond, c.meddle)
	c.repeat(faultTime/2, c.leave)
	c.Script.Sleep(faultTime)

	c.stopped, c.Faults = true, world.Faults{}
	for c.Heal(); c.busy > 0 || len(c.Up()) < len(c.Nodes)-c.totals.leaves; c.Script.Sleep(time.Second) {
		c.Heal()
		for _, n := range c.Nodes {
			n.Start()
		}
		if c.Elapsed() > settleTime {
			return errors.New("an operation never ended")
		}
	}
	// Messages that were held back arrive before the swarm is judged.
	c.Script.Sleep(13 * time.Second)
	if err := c.Settle(settleTime); err != nil {
		return err
	}
	return errors.Join(c.finalCheck(), c.checkCondemnations())
}

func (c *campaign) fullyReplicated() bool {
	for _, n := range c.Nodes {
		for _, h := range n.Member.Shards.Holdings() {
			if len(h.Shard.Holders) < 3 {
				return false
			}
		}
	}
	return true
}

// tolerated passes the errors that the promises allow under faults.
func tolerated(err error) error {
	if errors.Is(err, fault.ErrUnavailable) || errors.Is(err, world.ErrCrashed) {
		return nil
	}
	return err
}

// burst makes writes at one node at once, so that they share one.
func (c *campaign) burst() error {
	n := pick(c, c.Nodes)
	run.Each(c.Script, 4, 4, func(int) { c.Fail(c.write(n)) })
	return nil
}

// chatter has every node make small writes in a row, to the same few quads.
func (c *campaign) chatter() error {
	run.Each(c.Script, len(c.Nodes), len(c.Nodes), func(i int) {
		for left := 20; left > 0 && !c.stopped && c.Nodes[i].Member != nil; left-- {
			changes := [2][]rdf.Quad{}
			changes[c.Rand.IntN(2)] = []rdf.Quad{pick(c, c.quads), pick(c, c.quads)}
			c.Fail(c.commit(c.Nodes[i], story.Changes{Puts: changes[0], Deletes: changes[1]}))
		}
	})
	return nil
}

func (c *campaign) write(n *world.Node) error {
	var puts, deletes, markers []rdf.Quad
	for range c.Rand.IntN(5) {
		puts, deletes = append(puts, pick(c, c.quads)), append(deletes, pick(c, c.quads))
	}
	switch c.Rand.IntN(3) {
	case 0:
		puts = nil
	case 1:
		deletes = nil
	}
	// Few writes have markers, or the data would only ever grow.
	for range pick(c, []int{0, 0, 0, 2}) {
		c.markers++
		markers = append(markers, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:m", c.markers)), P: marks, O: c.markerObject()})
	}
	return c.commit(n, c.pad(story.Changes{Puts: puts, Deletes: deletes, Markers: markers}, c.oneIn(25)))
}

func (c *campaign) commit(n *world.Node, changes story.Changes) error {
	err := n.Do(func(ctx context.Context, m *swarm.Member) error { return c.client.Write(ctx, m.Graph(""), changes) })
	return tolerated(c.ended(err, len(changes.Puts)+len(changes.Markers) > 0))
}

// ended counts the outcome of a write, and passes a refusal for want of room if it puts.
func (c *campaign) ended(err error, puts bool) error {
	switch {
	case err == nil:
		c.totals.acked++
	case errors.Is(err, fault.ErrNoRoom) && puts && fault.OutcomeOf(err) == fault.Refused:
		c.totals.noRoom++
		return nil
	default:
		c.totals.unconfirmed++
	}
	return err
}

// markerObject is now and then too large for a commit record, so that the write is logged in chunks.
func (c *campaign) markerObject() rdf.Term {
	if c.Rand.IntN(6) > 0 {
		return rdf.Literal("marker")
	}
	return noise(c.Rand, 40<<10)
}

// noise returns a literal that does not compress.
func noise(random *rand.Rand, size int) rdf.Term {
	text := make([]byte, size)
	for i := range text {
		text[i] = '!' + byte(random.IntN(90))
	}
	return rdf.Literal(string(text))
}

func (c *campaign) pattern() (pattern rdf.Pattern) {
	if len(c.history.Quads()) > 0 {
		q, bound := pick(c, c.history.Quads()), c.Rand.IntN(16)
		for i, at := range []*rdf.Term{&pattern.S, &pattern.P, &pattern.O, &pattern.G} {
			if bound>>i&1 == 1 {
				*at = source.Position(i).Of(q)
			}
		}
	}
	return pattern
}

func (c *campaign) read() error {
	start := c.Elapsed()
	_, err := c.checkedRead(pick(c, c.Nodes), c.index(), c.pattern())
	if err != nil {
		c.totals.unanswered++
	} else {
		c.totals.answered++
	}
	return c.outlived(err, start)
}

func (c *campaign) checkedRead(n *world.Node, via reading.Index, pattern rdf.Pattern) (answer []rdf.Quad, err error) {
	start := c.Elapsed()
	err = n.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		answer, err = c.client.Read(m.Graph(via).Read(), false).Scan(ctx, source.ForPattern(pattern))
		return err
	})
	if err != nil {
		return nil, err
	}
	return answer, c.history.Check(pattern, answer, start)
}

// finalCheck reads everything through each ordering, and expects them to agree.
func (c *campaign) finalCheck() error {
	all, err := c.checkedRead(pick(c, c.Up()), reading.DHT, rdf.Pattern{})
	if err != nil {
		return err
	}
	present := map[rdf.Quad]bool{}
	for _, q := range all {
		present[q] = true
	}
	patterns := []rdf.Pattern{{}}
	for _, q := range c.history.Quads() {
		for _, p := range []rdf.Pattern{{P: q.P}, {O: q.O}} {
			if !slices.Contains(patterns, p) {
				patterns = append(patterns, p)
			}
		}
	}
	for i, pattern := range patterns {
		via := reading.DHT
		if i == 0 {
			via = reading.CAN
		}
		answer, err := c.checkedRead(pick(c, c.Up()), via, pattern)
		if err != nil {
			return err
		}
		want := slices.DeleteFunc(slices.Clone(all), func(q rdf.Quad) bool { return !pattern.Matches(q) })
		if len(answer) != len(want) || slices.ContainsFunc(answer, func(q rdf.Quad) bool { return !present[q] }) {
			return fmt.Errorf("promise 4: %.80v gives %d quads via %s, and the subject index has %d", pattern, len(answer), via, len(want))
		}
	}
	return errors.Join(c.history.CheckWhole(present), c.history.Replay())
}
