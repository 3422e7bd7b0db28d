package level

import (
	"bytes"

	"github.com/triplemesh/triplemesh/protocol"
)

// Spoken is the levels that this program speaks.
var Spoken = Range{Lowest: First, Highest: 2}

// Feature is something that a level adds.
type Feature struct {
	// Name is how calls list the feature, so it never changes.
	Name  string
	Level Level
	// Mixes means that members who have the feature use it among themselves, whatever the swarm's level.
	// Any other feature waits until the swarm is at its level.
	Mixes bool
	// NeededBy reports whether a call would go wrong at a member that ignored the feature. It is nil if none would.
	NeededBy func(*protocol.Request) bool
}

// Features is the table of levels: all that has been added since level 1. docs/upgrading.md describes each.
var Features = []Feature{
	{Name: "store-ages", Level: 2, Mixes: true},
	{Name: "roll-call", Level: 2, Mixes: true},
	{Name: "set-aside-stores", Level: 2, Mixes: true, NeededBy: readsSetAsideStores},
	{Name: "room-reservations", Level: 2, Mixes: true, NeededBy: reservesRoom},
	{Name: "revocation-order", Level: 2, Mixes: true},
	{Name: "twin-detection", Level: 2, Mixes: true},
	{Name: "log-witness", Level: 2, Mixes: true},
	Fragments,
	RDF12,
	Commits,
	Rights,
}

// Commits gives reads snapshots, updates transactions, and the swarm a history.
var Commits = Feature{Name: "commits", Level: 2}

// Rights has holders hide graphs, and storage members serve guests.
var Rights = Feature{Name: "rights", Level: 2}

// RDF12 lets triple terms and base directions be stored, and subscriptions use SPARQL 1.2.
var RDF12 = Feature{Name: "rdf-1.2", Level: 2}

// Fragments lets the holders run parts of queries.
var Fragments = Feature{Name: "fragments", Level: 2, NeededBy: runsFragment}

// FragmentProgram starts the program of a Read that is a fragment. No protobuf message starts so.
const FragmentProgram = "\x01"

func runsFragment(req *protocol.Request) bool {
	return bytes.HasPrefix(req.GetRead().GetProgram(), []byte(FragmentProgram))
}

// readsSetAsideStores leaves out the call that lists such stores, which is how `recover` asks whether a member can.
func readsSetAsideStores(req *protocol.Request) bool {
	return req.GetFetch().GetRemains() != "" || len(req.GetRecovery().GetSpent()) > 0
}

func reservesRoom(req *protocol.Request) bool { return req.GetReserve() != nil }
