package e2e

import (
	"context"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/rdf"
)

const chaosNodes = 5

// chaosFaults each get all machines in a random order. One that the nodes must notice fails the test unless they do.
var chaosFaults = map[string]func(c *chaos, victims []*machine){
	"kill":            (*chaos).kill,
	"freeze":          (*chaos).freeze,
	"partition":       (*chaos).part,
	"full-disk":       (*chaos).fillDisk,
	"wipe":            (*chaos).wipe,
	"rolling-restart": (*chaos).rollingRestart,
	"backup":          (*chaos).restoreBackup,
	"snapshot":        (*chaos).restoreSnapshot,
	"clone":           (*chaos).clone,
	"stopped-table":   (*chaos).damageStoppedTable,
	"running-table":   (*chaos).damageRunningTable,
	"stopped-log":     (*chaos).damageStoppedLog,
	"running-log":     (*chaos).damageRunningLog,
	"disk-limits":     (*chaos).limitDisks,
}

// TestChaos runs every fault for as long as TRIPLEMESH_CHAOS says, such as 30m.
// TRIPLEMESH_CHAOS_SEED picks the faults and the requests, though not their timing.
// TRIPLEMESH_CHAOS_FAULTS, unless empty, names the only faults to bring on, with commas between.
func TestChaos(t *testing.T) {
	text := os.Getenv("TRIPLEMESH_CHAOS")
	if text == "" {
		t.Skip("run by `make chaos`")
	}
	duration, err := time.ParseDuration(text)
	if err != nil {
		t.Fatal("TRIPLEMESH_CHAOS:", err)
	}
	names := slices.Sorted(maps.Keys(chaosFaults))
	if chosen := os.Getenv("TRIPLEMESH_CHAOS_FAULTS"); chosen != "" {
		for name := range strings.SplitSeq(chosen, ",") {
			if !slices.Contains(names, name) {
				t.Fatalf("TRIPLEMESH_CHAOS_FAULTS: %q is none of %s", name, strings.Join(names, ", "))
			}
		}
		names = strings.Split(chosen, ",")
	}
	if isolate(t) {
		// Some faults outlast --repair-after, so shards move as well.
		startChaos(t, true, 20*time.Second).run(duration, names...)
	}
}

func TestChaosOnLoopback(t *testing.T) {
	startChaos(t, false, 3*time.Second).run(0, "kill", "freeze", "wipe", "rolling-restart")
}

type chaos struct {
	*load
	random   *rand.Rand
	machines []*machine
	// spare is where clones run.
	spare *machine
	// longest bounds how long a fault lasts.
	longest  time.Duration
	episodes []episode
}

// episode is a time in which some machines were in one situation.
type episode struct {
	situation  string
	machines   []*machine
	start, end time.Duration
}

func startChaos(t *testing.T, isolated bool, longest time.Duration) *chaos {
	seed, _ := strconv.ParseUint(os.Getenv("TRIPLEMESH_CHAOS_SEED"), 10, 64) // 0 is as good as any
	c := &chaos{load: newLoad(t), random: rand.New(rand.NewPCG(seed, 1)), longest: longest}
	flags := []string{"--open", "--bucket", "200", "--repair-after", "15s"}
	for i := range chaosNodes {
		m := newMachine(t, i, isolated)
		m.boot(flags...)
		c.machines = append(c.machines, m)
		flags = []string{"--bootstrap", c.machines[0].Addr}
	}
	c.spare = newMachine(t, chaosNodes, isolated)
	c.settle()
	c.openAccounts(c.machines[0])
	return c
}

// run brings on each fault, in a random order, until the time is up and at least once.
func (c *chaos) run(duration time.Duration, faults ...string) {
	ctx, cancel := context.WithCancel(context.Background())
	var clients sync.WaitGroup
	stop := func() { cancel(); clients.Wait() }
	defer stop()
	for _, m := range c.machines {
		random := rand.New(rand.NewPCG(c.random.Uint64(), 2))
		clients.Go(func() { c.load.run(ctx, m, random) })
	}
	happened := map[string]int{}
	for deadline, first := c.now()+duration, true; first || c.now() < deadline; first = false {
		for _, i := range c.random.Perm(len(faults)) {
			if c.t.Failed() || !first && c.now() > deadline {
				break
			}
			victims := slices.Clone(c.machines)
			c.random.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
			chaosFaults[faults[i]](c, victims)
			happened[faults[i]]++
			c.during("after a fault has ended", c.machines, func() { time.Sleep(c.longest / 4) })
			c.wantOnlySpoiledSetAside()
		}
		if c.t.Failed() {
			break
		}
	}
	stop()
	c.report()
	c.t.Logf("faults: %v; %d writes found no room", happened, c.refusals.Load())
	c.t.Logf("%d transfers were acknowledged, and %d sums checked", c.transfers.Load(), c.audits.Load())
	if c.transfers.Load() == 0 || c.audits.Load() == 0 {
		c.t.Error("the bank was never used")
	}
	for _, name := range faults {
		if happened[name] == 0 {
			c.t.Errorf("the fault %s never happened", name)
		}
	}
	c.judge()
	c.wantOnlySpoiledSetAside()
}

func (c *chaos) during(situation string, machines []*machine, step func()) {
	start := c.now()
	step()
	c.episodes = append(c.episodes, episode{situation, machines, start, c.now()})
	c.t.Logf("%v to %v: %s", start.Round(time.Second/10), c.now().Round(time.Second/10), situation)
}

// hold lets a fault last, while the load goes on.
func (c *chaos) hold() {
	time.Sleep(c.longest/4 + time.Duration(c.random.Int64N(int64(c.longest*3/4))))
}

// settle pauses the load, since a swarm with a write under way has not settled.
func (c *chaos) settle() {
	c.running.Lock()
	defer c.running.Unlock()
	c.machines[0].Settle(chaosNodes)
}

func (c *chaos) kill(victims []*machine) {
	c.during("one node killed", victims[1:], func() {
		victims[0].Kill()
		c.hold()
	})
	victims[0].boot()
}

func (c *chaos) freeze(victims []*machine) {
	c.during("one node frozen", victims[1:], func() {
		victims[0].freeze()
		defer victims[0].Signal(syscall.SIGCONT)
		c.hold()
	})
}

func (c *chaos) part(victims []*machine) {
	size := 1 + c.random.IntN(2)
	c.during("the small side of a partition", victims[:size], func() {
		defer partition(c.t, victims[:size], victims[size:])()
		c.hold()
		if result := victims[0].Run("get", "--count"); result.Exit != 0 {
			result.Want(3, "out of reach")
		}
	})
	large := c.episodes[len(c.episodes)-1]
	large.situation, large.machines = "the large side of a partition, without "+strconv.Itoa(size), victims[size:]
	c.episodes = append(c.episodes, large)
}

func (c *chaos) fillDisk(victims []*machine) {
	full := victims[0]
	c.during("one disk full", victims[1:], func() {
		defer full.fillDisk(c.t)()
		// Small writes fit in files that the store has already made.
		for i := 0; i < 3 && full.Running(); i++ {
			c.write(victims[i], c.random, 140<<10)
		}
		c.hold()
	})
	if !full.Running() {
		full.Wait().Want(1, "is full")
		c.t.Log("the node stopped, and said that its disk is full")
		full.boot()
	}
}

// wipe takes either the store, which leaves the node its name, or the whole disk.
// It is survivable only if every shard has all its copies.
func (c *chaos) wipe(victims []*machine) {
	c.settle()
	c.during("one disk wiped", victims[1:], func() {
		victims[0].Kill()
		victims[0].remove(oneOf(c.random, "store", "*"))
		victims[0].boot("--bootstrap", victims[1].Addr)
		c.hold()
	})
	c.settle()
}

func (c *chaos) rollingRestart(victims []*machine) {
	for i, m := range victims {
		c.during("a rolling restart", slices.Delete(slices.Clone(victims), i, i+1), func() {
			m.reboot()
			time.Sleep(c.longest / 10)
		})
	}
}

func (c *chaos) report() {
	bySituation := map[string][]request{}
	for _, e := range c.episodes {
		for _, r := range c.requests {
			if r.start >= e.start && r.start < e.end && slices.Contains(e.machines, r.at) {
				bySituation[e.situation] = append(bySituation[e.situation], r)
			}
		}
	}
	lines := []string{"in all: " + summarise(c.requests)}
	for _, situation := range slices.Sorted(maps.Keys(bySituation)) {
		lines = append(lines, situation+": "+summarise(bySituation[situation]))
	}
	c.t.Logf("after %v:\n%s", c.now().Round(time.Second), strings.Join(lines, "\n"))
}

// judge expects the settled swarm to hold each write whole or not at all, in both indexes.
func (c *chaos) judge() {
	c.settle()
	present := c.read(c.machines[1], "dht", rdf.Pattern{})
	if inCAN := c.read(c.machines[2], "can", rdf.Pattern{}); len(present) == 0 || !maps.Equal(present, inCAN) {
		c.t.Fatalf("the indexes hold %d and %d quads", len(present), len(inCAN))
	}
	if err := c.history.CheckWhole(present); err != nil {
		c.t.Error(err)
	}
	c.t.Log(c.machines[3].Run("check").Want(0).Stdout)
}
