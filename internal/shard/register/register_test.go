package register_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
)

func appending(letter string) func([]byte) ([]byte, error) {
	return func(old []byte) ([]byte, error) { return append(slices.Clone(old), letter...), nil }
}

func TestEachChangeSeesTheLastWhicheverVoterIsDown(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	want := ""
	for i, n := range c.Nodes {
		absent := c.Nodes[(i+1)%3]
		absent.Down.Store(true)
		want += n.Peer
		if got, err := n.Change(t.Context(), []byte("Sr"), appending(n.Peer)); string(got) != want || err != nil {
			t.Fatalf("the value is %q, want %q (%v)", got, want, err)
		}
		absent.Down.Store(false)
	}
}

func TestAProposerDoesNotOverwriteAChangeThatItHasNotSeen(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	first, second := c.Nodes[0].NewTenure([]byte("Sr")), c.Nodes[1].NewTenure([]byte("Sr"))
	var value []byte
	for i, p := range []*register.Proposer{first, first, second, first} {
		var err error
		value, err = p.Change(t.Context(), appending(fmt.Sprint(i)))
		localtest.Must(t, err)
	}
	// A change may be applied twice, but none is lost.
	if got := string(slices.Compact(value)); got != "0123" {
		t.Errorf("the value is %q", value)
	}
}

func TestAClosedRegisterGivesItsNote(t *testing.T) {
	n := shardtest.New(t, 1, nil).Nodes[0]
	var closing shard.Entries
	closing.Add(logkey.Promise([]byte("Sr")), []byte("note"), false)
	localtest.Must(t, n.Set(t.Context(), &closing, logkey.ClosedBit|n.StampAbove(0)))
	_, err := n.Change(t.Context(), []byte("Sr"), appending("x"))
	if closed, ok := errors.AsType[*register.ClosedError](err); !ok || string(closed.Note) != "note" {
		t.Errorf("the change gave %v", err)
	}
}
