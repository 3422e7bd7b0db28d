// Package experiment measures the shipped indexes and balancer on a simulated
// swarm, beside the baselines of the papers that they come from.
package experiment

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/rdf"
)

// The limits of Options.
const (
	maxPeers    = 10_000
	maxReplicas = 9
	minBucket   = 2
	maxPause    = time.Hour
)

// DefaultPause brings a million triples in half a minute, as a bulk load does.
const DefaultPause = 2 * time.Second

// Experiment is one question put to the simulator.
type Experiment struct {
	Name, Summary string
	// Peers is the size of the swarm unless the options give one.
	Peers int
	run   func(ctx context.Context, quads []rdf.Quad, o Options) (*Result, error)
}

// All lists the experiments.
var All = []Experiment{
	{"balance", "the CAN under each balancing policy", 1000, runBalance},
	{"routing", "the hops that a search takes through the CAN", 1000, runRouting},
	{"splits", "middle against centroid splits, and the policies that split zones", 32, runSplits},
	{"atlas", "the overflow trie against plain Atlas and the 3-tuple index", 1000, runAtlas},
	{speedDateName, "the routings of reasoning, on items that it makes up", 500, runSpeedDate},
}

// ReadsData reports whether the experiment needs quads.
func (e Experiment) ReadsData() bool { return e.Name != speedDateName }

// Options vary an experiment. Each zero value stands for a default.
type Options struct {
	Peers int
	// Replicas is 1 by default, as in the papers.
	Replicas int
	// Bucket is 1,000 by default. The experiment atlas also tries 5 and 10 times as much.
	Bucket int
	// Pause is the time between two bursts of data.
	Pause time.Duration
	Seed  uint64
	// Progress hears of each run as it starts.
	Progress func(run string)
}

// Validate returns what is wrong with the options, or nil.
func (o Options) Validate() error {
	switch {
	case o.Peers < 0 || o.Peers > maxPeers:
		return fmt.Errorf("peers must be from 1 to %d, not %d", maxPeers, o.Peers)
	case o.Replicas < 0 || o.Replicas > maxReplicas:
		return fmt.Errorf("replicas must be from 1 to %d, not %d", maxReplicas, o.Replicas)
	case o.Bucket != 0 && o.Bucket < minBucket:
		return fmt.Errorf("bucket must be at least %d, not %d", minBucket, o.Bucket)
	case o.Pause < 0 || o.Pause > maxPause:
		return fmt.Errorf("pause must be from 0 to %v, not %v", maxPause, o.Pause)
	default:
		return nil
	}
}

// Result is what an experiment found.
type Result struct {
	Title string
	// Table starts with the names of its columns.
	Table [][]string
	Plot  Plot
}

// ErrNoData means that an experiment was given no quads.
var ErrNoData = errors.New("there are no triples to simulate with")

// Run runs the experiment on quads, which arrive in the order given. Repeats count
// once. The same quads and options give the same result.
func (e Experiment) Run(ctx context.Context, quads []rdf.Quad, o Options) (*Result, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	if len(quads) == 0 && e.ReadsData() {
		return nil, ErrNoData
	}
	o.Peers, o.Replicas, o.Bucket = cmp.Or(o.Peers, e.Peers), cmp.Or(o.Replicas, 1), cmp.Or(o.Bucket, 1000)
	o.Pause = cmp.Or(o.Pause, DefaultPause)
	if o.Progress == nil {
		o.Progress = func(string) {}
	}
	result, err := e.run(ctx, quads, o)
	err = cmp.Or(ctx.Err(), err)
	if err != nil {
		return nil, err
	}
	return result, nil
}

func (o Options) title(what string, triples int) string {
	return fmt.Sprintf("%s: %d triples, %d peers, replicas %d", what, triples, o.Peers, o.Replicas)
}

// Deviation returns the standard deviation of some loads, as a part of their mean.
func Deviation(loads []float64) float64 {
	average := mean(loads)
	if average == 0 {
		return 0
	}
	var squares float64
	for _, load := range loads {
		squares += (load - average) * (load - average)
	}
	return math.Sqrt(squares/float64(len(loads))) / average
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}

func mean(values []float64) float64 { return sum(values) / float64(len(values)) }

// newLoadResult starts a result each of whose rows describes the peers' loads, and then has more columns.
func newLoadResult(title string, more ...string) *Result {
	return &Result{
		Title: title,
		Table: [][]string{append([]string{"method", "peers with data", "deviation/mean", "heaviest peer"}, more...)},
		Plot:  Plot{X: "peers, heaviest first", Y: "entries stored", Logarithmic: true},
	}
}

func (r *Result) addLoads(method string, loads []float64, more ...string) {
	loads = slices.Clone(loads)
	slices.SortFunc(loads, func(a, b float64) int { return cmp.Compare(b, a) })
	storing := len(loads)
	if empty := slices.Index(loads, 0); empty >= 0 {
		storing = empty
	}
	row := []string{method, fmt.Sprint(storing), fmt.Sprintf("%.1f%%", 100*Deviation(loads)), fmt.Sprintf("%.0f", loads[0])}
	r.Table = append(r.Table, append(row, more...))
	r.Plot.Series = append(r.Plot.Series, Series{method, loads})
}
