package node

import (
	"context"
	"time"
)

// RunningQuery is a SPARQL request, a validation or a read of quads that the node's Handler is serving.
type RunningQuery struct {
	ID string
	// Text is the start of the SPARQL, or else the request's method and URL.
	Text string
	// Caller is "admin", "local", "token NAME", "peer ID" or "anonymous ADDRESS".
	Caller string
	// Age is the time since the request came.
	Age time.Duration
}

// RunningQueries lists those of all callers, the oldest first. A program's own calls of the Node are not among them.
func (n *Node) RunningQueries() []RunningQuery {
	var list []RunningQuery
	for _, q := range n.api.server.Queries(context.Background()) {
		list = append(list, RunningQuery{q.ID, q.Text, q.Caller, time.Duration(q.Seconds * float64(time.Second))})
	}
	return list
}

// CancelQuery stops a RunningQuery, and reports whether one had the ID.
func (n *Node) CancelQuery(id string) bool { return n.api.server.CancelQuery(context.Background(), id) }
