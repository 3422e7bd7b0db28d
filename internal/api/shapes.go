package api

// PathShapes lists the enforced shapes. A POST enforces some, and a DELETE drops some.
const PathShapes = "/api/v1/shapes"

// Enforcement says that a stored graph of shapes is enforced on a graph.
type Enforcement struct {
	// Shapes is an IRI or "default". Graph may also be an IRI prefix ending in *, or *.
	Shapes string `json:"shapes"`
	Graph  string `json:"graph"`
	// Verified means that the stored data is known to conform. Otherwise only new results are refused.
	Verified bool `json:"verified"`
	// Changed means that the graph of shapes has been changed since the copy of it that is enforced was taken.
	Changed bool `json:"changed"`
}

// ShapesChange is the reply to a change of the enforced shapes.
type ShapesChange struct {
	// Warnings name, among other things, the shapes whose checks can take longer as the graph grows.
	Warnings []string `json:"warnings,omitempty"`
	Dropped  int      `json:"dropped,omitempty"`
}
