// Package localtest makes the surroundings of one node, for the tests of the shard layer's parts.
package localtest

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Roster is a list of members that does not change.
type Roster []member.Member

// Members returns the list.
func (r Roster) Members() []member.Member { return r }

// Alive reports whether the peer is listed as alive.
func (r Roster) Alive(peer string) bool {
	return slices.ContainsFunc(r, func(m member.Member) bool { return m.Peer == peer && m.Alive })
}

// NewEnv returns a run of a node named "a" that is alone, with the store of incarnation 1.
func NewEnv(t *testing.T) *local.Env {
	runtime := &run.System{}
	return &local.Env{
		Peer: "a", Self: &protocol.Holder{Peer: "a", Incarnation: 1}, Boot: runtime.Random(),
		Life: t.Context(), Runtime: runtime, Logger: slog.New(slog.DiscardHandler), Roster: Roster{}, Changed: func() {},
	}
}

// OpenStore opens a store, which is closed when the test ends.
func OpenStore(t *testing.T, fs vfs.FS, incarnation uint64) *store.Store {
	t.Helper()
	s, err := store.Open(store.Options{FS: fs, Incarnation: incarnation, Logger: slog.New(slog.DiscardHandler)})
	Must(t, err)
	t.Cleanup(func() { Must(t, s.Close()) })
	return s
}

// Must ends the test unless err is nil.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await returns once a condition holds. If it never does, the test runs into its deadline.
func Await(condition func() bool) {
	for !condition() {
		time.Sleep(time.Millisecond)
	}
}
