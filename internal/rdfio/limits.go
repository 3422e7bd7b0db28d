package rdfio

// The limits below are stated in docs/formats.md. Those on stored terms are rdf.Quad.Validate's.
const (
	// maxTokenBytes leaves room for the largest literal with every byte escaped.
	maxTokenBytes     = 128 << 20
	maxDepth          = 5000
	maxNamespaceBytes = 64 << 10
	maxPrefixes       = 100_000
	maxZstdWindow     = 512 << 20
)
