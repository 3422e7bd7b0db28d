package api

// PathQueries lists the queries under way at a node. A DELETE of PathQueries/ID cancels one.
const PathQueries = "/api/v1/queries"

// MaxQueryText is how many bytes of a query's text are listed and logged.
const MaxQueryText = 4096

// Query is a SPARQL request, a validation or a read of quads that is under way.
type Query struct {
	ID string `json:"id"`
	// Text is the SPARQL, or else the request's method and URL.
	Text string `json:"text"`
	// Seconds have passed since the request came.
	Seconds float64 `json:"seconds"`
	// Caller is admin, local, "token NAME", "peer ID" or "anonymous ADDRESS".
	Caller string `json:"caller"`
	// Waiting means that it has not had its turn yet.
	Waiting bool `json:"waiting,omitempty"`
}
