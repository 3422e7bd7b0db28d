package source

import (
	"sync"

	"github.com/triplemesh/triplemesh/internal/spare"
)

// maxLent is the most text that a Loan takes back. The rest is left to the garbage collector.
const maxLent = 16 << 20

// SpareText is where a source gets memory for terms, and where a Loan returns it.
var SpareText spare.Pool[byte]

// Loan lets the text of some reads be used again. The zero value is ready, nil takes nothing back, and it is safe for concurrent use.
type Loan struct {
	mu    sync.Mutex
	texts [][]byte
	bytes int
}

// Add notes memory that holds only terms of the borrower's reads.
func (l *Loan) Add(text []byte) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bytes+cap(text) <= maxLent {
		l.texts, l.bytes = append(l.texts, text), l.bytes+cap(text)
	}
}

// End says that the reads have stopped, and that none of their terms is in use.
func (l *Loan) End() {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, text := range l.texts {
		SpareText.Give(text)
	}
	l.texts, l.bytes = nil, 0
}
