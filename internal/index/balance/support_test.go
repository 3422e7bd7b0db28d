package balance_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/experiment"
	"github.com/triplemesh/triplemesh/internal/sim/experiment/model"
	"github.com/triplemesh/triplemesh/rdf"
)

var (
	atlasSpaces  = slices.DeleteFunc(keyspace.Letters(keyspace.AsLeaves), func(letter byte) bool { return keyspace.Of(letter).IsSecondary() })
	recordSpaces = keyspace.Letters(keyspace.ByCount)
	tries        = keyspace.Tries(slices.Concat(atlasSpaces, recordSpaces))
)

// skewedQuads returns distinct quads, a third of which share their predicate and object.
func skewedQuads(count int) []rdf.Quad {
	random := rand.New(rand.NewPCG(1, 2))
	quads := make([]rdf.Quad, count)
	for i := range quads {
		quads[i] = rdf.Quad{S: rdf.IRI(fmt.Sprint("x:s", i/3)), P: rdf.IRI("x:type"), O: rdf.IRI("x:Thing")}
		if i%3 > 0 {
			quads[i].P, quads[i].O = rdf.IRI(fmt.Sprint("x:p", random.IntN(1+random.IntN(9)))), rdf.Literal(fmt.Sprint("名前", i))
		}
	}
	return quads
}

// keysOf returns the keys of some quads and some more, in order.
func keysOf(quads int, more ...[]byte) [][]byte {
	var encoder quadkey.Encoder
	for _, q := range skewedQuads(quads) {
		encoder.Keys(q, func(key, _ []byte) { more = append(more, bytes.Clone(key)) })
	}
	slices.SortFunc(more, bytes.Compare)
	return more
}

func settings(policy string, replicas, bucket int) member.Settings {
	return member.Settings{Balance: policy, Replicas: replicas, Bucket: bucket, RepairAfter: time.Minute}
}

type modelled struct {
	*model.Swarm
	t    *testing.T
	keys [][]byte
}

// emptySwarm returns a settled swarm that has yet to be given its keys.
func emptySwarm(t *testing.T, peers int, s member.Settings, keys [][]byte) modelled {
	t.Helper()
	sw := modelled{model.New(model.Config{Peers: peers, Settings: s, Keys: keys, Tries: tries, Seed: uint64(peers)}), t, keys}
	sw.settle()
	return sw
}

func loadedSwarm(t *testing.T, peers int, s member.Settings, keys [][]byte) modelled {
	t.Helper()
	sw := emptySwarm(t, peers, s, keys)
	sw.Insert(sw.named(""))
	sw.settle()
	return sw
}

// named returns the keys with a prefix.
func (s modelled) named(prefix string) (keys []int32) {
	for i, key := range s.keys {
		if bytes.HasPrefix(key, []byte(prefix)) {
			keys = append(keys, int32(i))
		}
	}
	return keys
}

func (s modelled) settle() {
	s.t.Helper()
	if took, settled := s.Settle(s.t.Context(), 10*time.Minute); !settled {
		s.t.Fatalf("the swarm is not at rest after %v: %v", took, s.unsettled())
	}
}

func (s modelled) mustBeLevel() {
	s.t.Helper()
	for _, spaces := range [][]byte{atlasSpaces, {keyspace.CAN}} {
		if loads := s.Entries(spaces...); experiment.Deviation(loads) > 0.10 {
			s.t.Errorf("spaces %s deviate by %.0f%%: %v", spaces, 100*experiment.Deviation(loads), loads)
		}
	}
}
