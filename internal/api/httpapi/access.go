package httpapi

import (
	"net/http"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/rights"
)

// access is what an operation needs. TestEveryRouteKeepsToRights, in package node, must list each route too.
type access int

const (
	// read is for any caller. The route must get its quads from exchange.backend or exchange.restrict, which hide the other graphs.
	read access = iota
	// observe is for what concerns the swarm and shows no quads. It is closed to those who may only read the public graphs.
	observe
	// inspect is for what may show, or count, the quads of any graph.
	inspect
	// subscribe is for subscriptions that last, which any caller with a name may have.
	subscribe
	// write needs the right to write some graph. The store of exchange.backend refuses the others.
	write
	// writeAll is for what changes the swarm for everybody.
	writeAll
	// administer needs the node's own token. The route must still ask whether the node may do that in its swarm.
	administer
	// nothing is for what is the same on every node.
	nothing
)

// mayInspect holds for the node's own users too: what a storage member keeps is on their disk, and a guest keeps nothing.
func mayInspect(caller rights.Caller) bool { return caller.Read.IsAll() || caller.IsLocal() }

// permit refuses a caller that lacks the access.
func (g *guard) permit(caller rights.Caller, needs access) error {
	var allowed bool
	var lacks string
	switch needs {
	case read, nothing:
		return nil
	case observe:
		allowed = !caller.Anonymous || caller.Read.IsAll()
	case inspect:
		allowed, lacks = mayInspect(caller), "the right to read every graph"
	case subscribe:
		allowed = !caller.Anonymous
	case write:
		allowed, lacks = !caller.Write.IsEmpty(), "the right to write, and the caller is only a reader"
	case writeAll:
		allowed, lacks = caller.IsFull(), "the right to write every graph, not just that of a reader or of a writer of some"
	case administer:
		allowed, lacks = caller.Admin, "the node's own token, from DIR/"+api.TokenFile
	}
	switch {
	case allowed:
		return nil
	case needs == administer && caller.Token == "" && caller.Peer == "":
		return api.Errorf(http.StatusUnauthorized, "administration needs the node's token, as in the header Authorization: Bearer TOKEN")
	case caller.Anonymous:
		return errNoToken
	}
	return api.Errorf(http.StatusForbidden, "this request needs %s", lacks)
}
