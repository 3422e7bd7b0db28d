// Package api defines what the HTTP server and its clients say to each other.
// docs/openapi.yaml describes the same for other languages.
package api

// The routes.
const (
	PathSPARQL        = "/sparql"
	PathStore         = "/store"
	PathQuads         = "/api/v1/quads"
	PathCount         = "/api/v1/count"
	PathEvents        = "/api/v1/events"
	PathSubscriptions = "/api/v1/subscriptions"
	PathStatus        = "/api/v1/status"
	PathShards        = "/api/v1/shards"
	PathPrefixes      = "/api/v1/prefixes"
)

// Media types that are not those of RDF or of query results.
const (
	TypeJSON   = "application/json"
	TypeNDJSON = "application/x-ndjson"
	TypeEvents = "text/event-stream"
)

// MaxOperationBytes bounds the body of a SPARQL query or update.
const MaxOperationBytes = 64 << 20

// TokenFile is the file in a node's data folder that holds its API token.
const TokenFile = "token"

// SwarmFile is there once the node has founded or joined a swarm.
const SwarmFile = "swarm.json"

// HeaderEmpty is set on a query's answer that has no rows, no triples or is false.
const HeaderEmpty = "Triplemesh-Empty"

// HeaderCommit names the state that a read has seen, or the commit that a write has made.
// With the latter, HeaderAdded and HeaderRemoved have the counts of Result.
const (
	HeaderCommit  = "Triplemesh-Commit"
	HeaderAdded   = "Triplemesh-Added"
	HeaderRemoved = "Triplemesh-Removed"
)

// ClosingMark starts a Closing, which follows an answer as one line of JSON.
// No answer can hold the mark: each format escapes its first byte or its quotes.
const ClosingMark = "\x1e" + `{"closing":`

// Closing is the last word on a streamed answer: why it breaks off, or its plan.
type Closing struct {
	Error   *Error `json:"error,omitempty"`
	Explain string `json:"explain,omitempty"`
	// Warnings come with the plan. They are all of the query's, since a browser cannot read those that are trailers.
	Warnings []string `json:"warnings,omitempty"`
}

// Report is one line of the reply to a write. One field is set, and
// the last line has Result or Error.
type Report struct {
	Progress *Progress `json:"progress,omitempty"`
	// Skipped locates a statement that a lenient put left out.
	Skipped string  `json:"skipped,omitempty"`
	Result  *Result `json:"result,omitempty"`
	Error   *Error  `json:"error,omitempty"`
}

// The phases of a write.
const (
	PhaseGather  = "gather"
	PhaseDeliver = "deliver"
)

// Progress says how far a write has come. Total is 0 while quads are gathered.
type Progress struct {
	Phase string `json:"phase"`
	Done  int64  `json:"done"`
	Total int64  `json:"total"`
}

// Result describes an acknowledged write.
type Result struct {
	// Put counts the statements put, repeats included.
	Put int64 `json:"put"`
	// Deleted counts the quads deleted. An update counts those it names, present or not.
	Deleted int64 `json:"deleted"`
	// Commit is empty if the write had nothing to put or delete, if it is queued, and in a swarm of level 1.
	Commit string `json:"commit,omitempty"`
	// Added and Removed count the quads that were absent and are present, and the other way round. They are nil where that is not known.
	Added     *int64 `json:"added,omitempty"`
	Removed   *int64 `json:"removed,omitempty"`
	Documents int64  `json:"documents,omitempty"`
	// Queued means that the write is only on the disk of the node that took it.
	Queued  bool  `json:"queued,omitempty"`
	Skipped int64 `json:"skipped,omitempty"`
	// Problems locates the first skipped statements, if they were not streamed.
	Problems []string `json:"problems,omitempty"`
	// Graphs lists the fresh IRIs that a publish gave to loose triples, at most one for each document.
	Graphs []string `json:"graphs,omitempty"`
	// Warnings are those of an update, in place of HeaderWarning, or say what a put ignored as JSON-LD specifies.
	Warnings []string `json:"warnings,omitempty"`
}

// Count is the reply from PathCount.
type Count struct {
	Count   int64  `json:"count"`
	Explain string `json:"explain,omitempty"`
	// Stale is what HeaderStale says.
	Stale    string   `json:"stale,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}
