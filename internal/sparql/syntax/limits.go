package syntax

// The limits on what is parsed. Text beyond them is refused with an Error.
const (
	// maxBytes bounds the text of a query or update.
	maxBytes = 256 << 20
	// maxTreeBytes bounds the memory of its tree, which short names can make far larger.
	maxTreeBytes = 1 << 30
	// MaxDepth bounds the nesting of brackets, and the length of a chain of
	// arithmetic operators. Chains of &&, || and UNION do not nest.
	MaxDepth = 1000
	// MaxPatterns bounds the triple patterns, path steps and other group elements
	// of one query or operation. Data, templates and rows of VALUES do not count.
	MaxPatterns = 20000
)

// nodeBytes is about the size of a term or an operand in the tree.
const nodeBytes = 100

// expand counts bytes that the tree takes beyond the text.
func (p *parser) expand(bytes int) {
	p.treeBytes += bytes
	if p.treeBytes > maxTreeBytes {
		p.failAt(p.tok.start, "written out in full, the text passes the limit of %d bytes", maxTreeBytes)
	}
}

func (p *parser) countPattern() {
	p.expand(nodeBytes)
	p.patterns++
	if p.patterns > MaxPatterns {
		p.failAt(p.tok.start, "there are more patterns than the limit of %d", MaxPatterns)
	}
}
