package status

// The states of Reasoning.
const (
	ReasoningNone      = "none"
	ReasoningRunning   = "running"
	ReasoningComplete  = "complete"
	ReasoningCleared   = "cleared"
	ReasoningCancelled = "cancelled"
	ReasoningFailed    = "failed"
)

// Reasoning describes the swarm's inferred triples, and the latest run.
type Reasoning struct {
	State string `json:"state"`
	// UpToDate means that the inferred triples are the closure of the data as it is now.
	UpToDate bool `json:"up_to_date"`
	// Inferred counts the inferred triples in the store.
	Inferred uint64 `json:"inferred"`
	// Rules is empty for a run that only clears.
	Rules   string `json:"rules,omitempty"`
	Routing string `json:"routing,omitempty"`
	// OwnRules is the text of the user's own, which are added to those.
	OwnRules string `json:"own_rules,omitempty"`
	// Following means that the closure is kept after every commit.
	Following bool `json:"following"`
	// Graphs, unless empty, are the only ones that the run reasons over.
	Graphs []string `json:"graphs,omitempty"`
	// Phase is planning, swapping, closing or sweeping while the run goes on.
	Phase string `json:"phase,omitempty"`
	// Error says why the run failed, or what it is recovering from.
	Error  string `json:"error,omitempty"`
	Leader string `json:"leader,omitempty"`
	Nodes  int    `json:"nodes"`
	// Incremental means that the run builds on the one before.
	Incremental bool    `json:"incremental"`
	Rounds      int     `json:"rounds"`
	Seconds     float64 `json:"seconds"`
	// Read counts the triples that rules were tried on, and Swapped the items sent to meet others.
	Read    uint64 `json:"read"`
	Swapped uint64 `json:"swapped"`
	// Derived counts the conclusions that reached an exit door. Those not Stored were duplicates.
	Derived uint64 `json:"derived"`
	Stored  uint64 `json:"stored"`
	// StoredSwapping is the part of Stored that was found before the closing phase.
	StoredSwapping uint64 `json:"stored_swapping"`
	Removed        uint64 `json:"removed"`
	// Peak is the most triples that one node had in memory for swapping.
	Peak uint64 `json:"peak"`
}

// Step is one line of a derivation. Its terms are written as in N-Triples.
type Step struct {
	Subject   string `json:"subject"`
	Predicate string `json:"predicate"`
	Object    string `json:"object"`
	// Rule is empty for a triple that is asserted.
	Rule string `json:"rule,omitempty"`
	// Premises are the numbers of earlier steps, counting from 1.
	Premises []int `json:"premises,omitempty"`
}
