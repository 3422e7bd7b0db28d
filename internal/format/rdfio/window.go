package rdfio

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

const blockBytes = 64 << 10

var blockPool = sync.Pool{New: func() any { return new([blockBytes]byte) }}

// window holds the part of a document that is being parsed. Each block is a new
// string, so terms can be cut from it without copying. Lines are counted a
// block at a time, or when an error needs them.
type window struct {
	name   string
	source io.Reader
	// sourceErr is what ended the source, io.EOF included.
	sourceErr error
	// err is why the window cannot go on. It is never skipped.
	err       error
	footprint *footprint

	text string
	// start is where the current token begins, and end where it ends so far.
	start, end int
	// dropped is the offset of text in the document.
	dropped int64

	// at is the position of text[counted].
	at      lexical.Position
	counted int
}

// windowOn returns a window on a text that is already in memory.
func windowOn(text string) *window { return &window{text: text, sourceErr: io.EOF} }

// fill drops the text before start and reads more. It reports false at the end
// of the document, and on failure, which sets err. What is kept is at least
// doubled, so that scanning a long token again after each fill stays linear.
func (w *window) fill() bool {
	kept := w.text[w.start:]
	switch {
	case w.err != nil || isEnd(w.sourceErr):
		return false
	case w.sourceErr != nil:
		w.err = w.sourceErr
		if cause, ok := errors.AsType[unreadable](w.err); ok {
			w.err = w.errorAt(len(w.text), string(cause))
		}
		return false
	case len(kept) >= maxTokenBytes:
		w.err = w.errorHere("the term, comment or document that starts here is over the limit of %d MiB", maxTokenBytes>>20)
		return false
	}
	if len(kept) > blockBytes {
		w.err = w.footprint.reach(textFactor * int64(min(2*len(kept), maxTokenBytes)))
		if w.err != nil {
			return false
		}
	}
	var block []byte
	if len(kept) <= blockBytes {
		pooled := blockPool.Get().(*[blockBytes]byte)
		defer blockPool.Put(pooled)
		block = pooled[:]
	} else {
		block = make([]byte, min(len(kept), maxTokenBytes-len(kept)))
	}
	size := 0
	for size < len(block) && w.sourceErr == nil {
		var n int
		n, w.sourceErr = w.source.Read(block[size:])
		size += n
	}
	w.countTo(w.start)
	var text strings.Builder
	text.Grow(len(kept) + size)
	text.WriteString(kept)
	text.Write(block[:size])
	w.text = text.String()
	w.dropped += int64(w.start)
	w.counted, w.end, w.start = w.counted-w.start, w.end-w.start, 0
	return true
}

func (w *window) countTo(offset int) {
	if offset > w.counted {
		w.at = w.at.After(w.text[w.counted:offset])
		w.counted = offset
	}
}

// errorAt locates a cause at an offset in text. Offsets must not go backwards.
func (w *window) errorAt(offset int, cause string) *SyntaxError {
	w.countTo(offset)
	return faultAt(w.name, w.at, cause)
}

// errorHere locates a cause at the start of the current token.
func (w *window) errorHere(format string, args ...any) *SyntaxError {
	return w.errorAt(w.start, fmt.Sprintf(format, args...))
}

// line returns the line on which the current token starts.
func (w *window) line() int {
	w.countTo(w.start)
	return w.at.Line()
}
