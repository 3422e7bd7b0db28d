package rdf

// Quad is one statement. An empty G is the unnamed graph.
type Quad struct {
	S, P, O, G Term
}

// Append appends the quad to dst as a line of N-Quads, without the line end.
func (q Quad) Append(dst []byte) []byte {
	dst = append(q.S.Append(dst), ' ')
	dst = append(q.P.Append(dst), ' ')
	dst = append(q.O.Append(dst), ' ')
	if q.G != "" {
		dst = append(q.G.Append(dst), ' ')
	}
	return append(dst, '.')
}

// String returns the quad as a line of N-Quads, without the line end.
func (q Quad) String() string { return string(q.Append(nil)) }

// DefaultGraph, as the G of a Pattern, matches the unnamed graph alone.
const DefaultGraph Term = "default"

// Pattern selects quads. An empty position matches any term, and an empty G
// matches every graph, the unnamed one included.
type Pattern struct {
	S, P, O, G Term
}

// Matches reports whether the pattern selects q. The case of a language tag makes no difference.
func (p Pattern) Matches(q Quad) bool {
	return (p.S == "" || p.S == q.S) &&
		(p.P == "" || p.P == q.P) &&
		(p.O == "" || p.O.Equal(q.O)) &&
		(p.G == "" || p.G == q.G || p.G == DefaultGraph && q.G == "")
}
