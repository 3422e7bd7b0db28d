package meta

import (
	"errors"

	"github.com/triplemesh/triplemesh/protocol"
)

// How a shard stands at one holder. A copy goes from Pending through Live and Sealed to Dropped.
const (
	// Unknown means that the holder has not heard of the shard.
	Unknown = protocol.Standing_STANDING_UNKNOWN
	// Staged is the standing of a copy made ahead of a decision. To other nodes its shard is still Unknown.
	Staged = Unknown
	// Pending means that the copy is still merging its predecessors.
	Pending = protocol.Standing_STANDING_PENDING
	// Live means that the copy takes writes, serves reads and votes.
	Live = protocol.Standing_STANDING_LIVE
	// Sealed means that the shard has ended, and that the copy is kept for the successors to read.
	Sealed = protocol.Standing_STANDING_SEALED
	// Void means that the shard ended before the holder had a live copy, so that it has acknowledged nothing.
	Void = protocol.Standing_STANDING_VOID
	// Dropped means that the copy has been erased.
	Dropped = protocol.Standing_STANDING_DROPPED
)

// ErrOnePart refuses a call that has no part or several, where it must have one.
var ErrOnePart = errors.New("this call takes exactly one shard")

// IsLive reports whether an answer, which may be nil, comes from a live copy.
func IsLive(a *protocol.Answer) bool { return a.GetStanding() == Live }

// Granted reports whether a live copy has done what it was asked.
func Granted(a *protocol.Answer) bool { return IsLive(a) && !a.Refused }

// SameEntries reports whether two answers both have a tally, and the digests are equal.
func SameEntries(a, b *protocol.Answer) bool {
	return a.Tally != nil && b.Tally != nil && a.Tally.Digest == b.Tally.Digest
}

// Refuses is the rule of a Paxos acceptor that has made a promise: it promises only a higher ballot, and accepts no lower one.
func Refuses(promised, ballot uint64, accept bool) bool {
	return ballot < promised || ballot == promised && !accept
}
