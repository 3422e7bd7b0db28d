package rdfio

// The limits below are stated in docs/limits.md. Those on stored terms are rdf.Quad.Validate's.
const (
	// maxTokenBytes leaves room for the largest literal with every byte escaped.
	maxTokenBytes     = 128 << 20
	maxDepth          = 5000
	maxNamespaceBytes = 64 << 10
	maxPrefixes       = 100_000
	// maxDeclaredBytes bounds a document's prefixes, and one tag's attributes, once they are written out.
	maxDeclaredBytes = 64 << 20
	maxZstdWindow    = 512 << 20

	// maxEntityBytes bounds the declared entities together, and their use in one
	// tag or text. A document may grow by that and maxEntityRatio times its size.
	maxEntityBytes = 16 << 20
	maxEntityRatio = 100
	maxEntityDepth = 64
	// rememberedIDBytes of rdf:ID values are kept, to notice one that is used twice.
	rememberedIDBytes = 8 << 20
)
