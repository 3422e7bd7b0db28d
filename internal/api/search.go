package api

// PathSearch is the route that searches for words.
const PathSearch = "/api/v1/search"

// Hit is an item of the reply from PathSearch, if that is JSON. Its terms are spelled as in N-Quads.
type Hit struct {
	Subject   string  `json:"subject"`
	Predicate string  `json:"predicate"`
	Object    string  `json:"object"`
	Graph     string  `json:"graph,omitempty"`
	Score     float32 `json:"score"`
}
