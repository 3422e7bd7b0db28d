package eval

// Strategy says how joins are carried out.
type Strategy int

// The join strategies.
const (
	// Auto starts with look-ups, and changes over when reading the whole right side is cheaper.
	Auto Strategy = iota
	// Bind looks up the right side for each batch of left rows.
	Bind
	// Hash reads the right side once, into a table.
	Hash
	// Merge walks two sides that are sorted alike.
	Merge
)
