package shard

import (
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/commit"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/owner"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/read"
	"github.com/triplemesh/triplemesh/internal/shard/recovery"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/internal/shard/room"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/shard/succession"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// The types that callers meet, under the names of this package. Each is described where it is defined.
type (
	Transport = quorum.Transport
	Map       = route.Map
	Disk      = room.Disk
	Holding   = copies.Holding

	Entries  = batch.Entries
	Write    = commit.Write
	Terms    = commit.Terms
	Hooks    = commit.Hooks
	Chunk    = commit.Chunk
	Sorter   = commit.Sorter
	Run      = commit.Run
	Arrival  = commit.Arrival
	Watchers = commit.Watchers
	Tenure   = register.Proposer

	Session    = read.Session
	Cursor     = read.Cursor
	Program    = read.Program
	Reading    = read.Reading
	Copies     = read.Copies
	CopyOutput = read.CopyOutput

	Unfit  = fitness.Unfit
	Cause  = fitness.Cause
	Shelf  = fitness.Shelf
	Fate   = owner.Fate
	Floors = recovery.Floors
)

// LogSpace starts the keys of the write log, and HistorySpace those of the notes on commits.
const (
	LogSpace     = meta.LogSpace
	HistorySpace = meta.HistorySpace
)

// The causes of an Unfit store.
const (
	RolledBack = fitness.RolledBack
	Damaged    = fitness.Damaged
	Foreign    = fitness.Foreign
	Lost       = fitness.Lost
)

// The fates that Disown takes.
const (
	Joining    = owner.Joining
	Founding   = owner.Founding
	Refounding = owner.Refounding
)

// The errors that callers tell apart.
var (
	ErrCannotFound  = owner.ErrCannotFound
	ErrNoRemains    = recovery.ErrNoRemains
	ErrOvertaken    = succession.ErrOvertaken
	ErrTooMuch      = read.ErrTooMuch
	ErrPrepareAgain = commit.ErrPrepareAgain
)

// Valid is [meta.Valid].
func Valid(s *protocol.Shard) bool { return meta.Valid(s) }

// Voters is [meta.Voters].
func Voters(s *protocol.Shard) []*protocol.Holder { return meta.Voters(s) }

// Space is [meta.Space].
func Space(s *protocol.Shard) byte { return meta.Space(s) }

// HolderIndex is [meta.HolderIndex].
func HolderIndex(s *protocol.Shard, h *protocol.Holder) int { return meta.HolderIndex(s, h) }

// NextGeneration is [meta.NextGeneration].
func NextGeneration(old []*protocol.Shard) uint64 { return meta.NextGeneration(old) }

// EverForced is [meta.EverForced].
func EverForced(s *protocol.Shard) bool { return meta.EverForced(s) }

// RegisterKey is [logkey.Register].
func RegisterKey(entryKey []byte) (key []byte, ok bool) { return logkey.Register(entryKey) }

// IsCommitRecord is [logkey.IsCommitRecord].
func IsCommitRecord(key []byte) bool { return logkey.IsCommitRecord(key) }

// Disown is [owner.Disown].
func Disown(s *store.Store, fate Fate) error { return owner.Disown(s, fate) }

// Bequeath is [owner.Bequeath].
func Bequeath(from, to *store.Store) error { return owner.Bequeath(from, to) }

// Completeness is [recovery.Completeness].
func Completeness(s *protocol.Shard, floor uint64) *protocol.Remains_Complete {
	return recovery.Completeness(s, floor)
}

// FloorsIn is [recovery.FloorsIn].
func FloorsIn(r *protocol.Region, complete []*protocol.Remains_Complete) Floors {
	return recovery.FloorsIn(r, complete)
}
