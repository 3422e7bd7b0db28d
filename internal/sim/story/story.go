// Package story lets tests on the simulated world read as a series of steps. The first that fails ends the test.
package story

import (
	"context"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// RepairAfter is the swarm's setting, and KeepTombstones its nodes'.
const (
	RepairAfter    = 2 * time.Minute
	KeepTombstones = 2 * time.Second
)

// Story is a world whose swarm has settled.
type Story struct{ *world.World }

// Tell runs a script on a new swarm.
func Tell(t *testing.T, seed uint64, nodes, replicas int, script func(Story)) {
	t.Helper()
	s := Story{world.New(seed, member.Settings{Swarm: fmt.Sprint(seed), Replicas: replicas, Bucket: 24, Balance: balance.Policies[0], RepairAfter: RepairAfter})}
	s.KeepTombstones = KeepTombstones
	err := s.Run(func() error {
		for range nodes {
			s.Add()
		}
		s.Settled()
		script(s)
		return nil
	})
	if err != nil {
		t.Fatalf("seed %d: %v", seed, err)
	}
}

// Must ends the story if there is an error.
func (s Story) Must(err error) {
	s.Fail(err)
	if err != nil {
		s.Script.Sleep(time.Hour)
	}
}

// Expect ends the story unless a condition holds.
func (s Story) Expect(holds bool, format string, args ...any) {
	if !holds {
		s.Must(fmt.Errorf(format, args...))
	}
}

// Settled waits until the swarm has settled.
func (s Story) Settled() { s.Must(s.Settle(5 * time.Minute)) }

// Write makes one write to a store.
func Write(ctx context.Context, to source.Store, puts, deletes []rdf.Quad) error {
	w := to.Write()
	defer w.Abort()
	if err := w.Delete(ctx, deletes); err != nil {
		return err
	}
	if err := w.Put(ctx, puts); err != nil {
		return err
	}
	return w.Commit(ctx, nil)
}

// Change makes one write at a node.
func (s Story) Change(at *world.Node, puts, deletes []rdf.Quad) {
	s.Must(at.Do(func(ctx context.Context, m *swarm.Member) error { return Write(ctx, m.Graph(""), puts, deletes) }))
}

// ReadAll returns every quad of a store.
func ReadAll(ctx context.Context, from source.Store) (map[rdf.Quad]bool, error) {
	all := map[rdf.Quad]bool{}
	for batch, err := range bulk.Batches(ctx, from.Read(), source.ForPattern(rdf.Pattern{})) {
		if err != nil {
			return nil, err
		}
		maps.Copy(all, Set(batch))
	}
	return all, nil
}

// Set returns quads as a set.
func Set(quads []rdf.Quad) map[rdf.Quad]bool {
	set := map[rdf.Quad]bool{}
	for _, q := range quads {
		set[q] = true
	}
	return set
}

// Contents returns what a node finds in the swarm, and expects both indexes and their counts to agree.
func (s Story) Contents(at *world.Node) map[rdf.Quad]bool {
	var found [2]map[rdf.Quad]bool
	for i, via := range []reading.Index{reading.DHT, reading.CAN} {
		var count int64
		s.Must(at.Do(func(ctx context.Context, m *swarm.Member) (err error) {
			found[i], err = ReadAll(ctx, m.Graph(via))
			if err == nil {
				count, err = m.Graph(via).Read().Count(ctx, source.ForPattern(rdf.Pattern{}))
			}
			return err
		}))
		s.Expect(count == int64(len(found[i])), "%s counts %d quads via %s, and finds %d", at.Name, count, via, len(found[i]))
	}
	s.Expect(maps.Equal(found[0], found[1]), "%s finds %d quads via dht, and %d via can", at.Name, len(found[0]), len(found[1]))
	return found[0]
}

// ExpectContents ends the story unless a node finds just these quads.
func (s Story) ExpectContents(at *world.Node, want []rdf.Quad) {
	found := s.Contents(at)
	s.Expect(maps.Equal(found, Set(want)), "%s finds %d quads, and not the %d it should", at.Name, len(found), len(want))
}

// Quads returns distinct quads with objects of every spelling: IRIs, numbers, and short and long strings.
func Quads(count int) []rdf.Quad {
	quads := make([]rdf.Quad, count)
	for i := range quads {
		objects := []rdf.Term{
			rdf.IRI(fmt.Sprint("x:o", i)), rdf.Literal(fmt.Sprint("name ", i)), rdf.LangLiteral(fmt.Sprintf("%0300d", i), "en"),
			rdf.TypedLiteral(fmt.Sprint(i), rdf.IRI("http://www.w3.org/2001/XMLSchema#integer")),
		}
		quads[i] = rdf.Quad{S: rdf.IRI(fmt.Sprint("x:s", i/3)), P: rdf.IRI(fmt.Sprint("x:p", i%7)), O: objects[i%4], G: []rdf.Term{"", rdf.IRI("x:g")}[i%5%2]}
	}
	return quads
}
