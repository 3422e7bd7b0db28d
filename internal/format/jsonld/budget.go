package jsonld

import (
	"context"
	"fmt"
)

// The limits below are stated in docs/limits.md.
const (
	// maxDepth bounds nested values, and a chain of terms that are each defined by the next.
	maxDepth          = 5000
	maxTerms          = 100_000
	maxNamespaceBytes = 64 << 10
	maxLiteralBytes   = 16 << 20
	maxRemotes        = 100
	maxRemoteDepth    = 16
	maxNotices        = 100

	// Beside the text, a reading may hold heldBytes and heldRatio times the size of the document and its remote contexts.
	heldBytes = 64 << 20
	heldRatio = 7
	// It may work through workBytes of contexts, and workRatio times that size.
	workBytes = 256 << 20
	workRatio = 100
)

// What the parts of a reading take in memory, rounded up.
const (
	memberBytes = 40
	entryBytes  = 48
	scopeBytes  = 512
	// frameBytes is the stack that one level of objects takes.
	frameBytes = 4 << 10
	slotBytes  = 48
	termBytes  = 112 + slotBytes
)

// cacheBytes of contexts are kept for another use, beyond twice the largest one.
const cacheBytes = 4 << 20

// budget counts the memory and the work of one reading, and keeps the contexts that it has made.
type budget struct {
	ctx     context.Context
	reserve func(bytes int64) error
	refuse  func(cause string) error

	// size is that of the document and its remote contexts.
	size int64
	// kept stays to the end. held is what the values being read need: whoever raises it sets it back afterwards.
	kept, held int64
	reserved   int64
	work       int64
	steps      uint

	cache map[application]applied
	// cached is at least the size of the contexts in cache, and largest is the cost of the largest so far.
	cached, largest int64
}

// hold counts memory that is about to be used.
func (b *budget) hold(bytes int) error {
	b.held += int64(bytes)
	total := b.kept + b.held + b.cached
	if total <= b.reserved {
		return nil
	}
	limit := heldBytes + heldRatio*b.size
	if total > limit {
		return b.refuse(fmt.Sprintf("the keys and contexts in force here need more memory than the limit of %d MiB and %d times the document's size",
			heldBytes>>20, heldRatio))
	}
	b.reserved = min(total+total/16, limit)
	return b.reserve(b.reserved)
}

// release sets held back to an earlier value.
func (b *budget) release(held int64) { b.held = held }

// build counts a new part of a context, which the cache may keep.
func (b *budget) build(bytes int) error {
	b.cached += int64(bytes)
	if err := b.hold(bytes); err != nil {
		return err
	}
	return b.spend(bytes / 4)
}

// spend counts work on contexts, the one part of a reading that need not be in proportion to the document.
func (b *budget) spend(bytes int) error {
	b.work += int64(bytes)
	if b.work > workBytes+workRatio*b.size {
		return b.refuse(fmt.Sprintf("the contexts are applied in so many ways that, written out, they pass the limit of %d MiB and %d times the document's size",
			workBytes>>20, workRatio))
	}
	return b.step()
}

// step notices now and then that the reading is cancelled.
func (b *budget) step() error {
	b.steps++
	if b.steps%256 != 0 {
		return nil
	}
	return b.ctx.Err()
}

// admit indexes the document or a remote context.
func (r *reader) admit(d *document) error {
	r.size += int64(len(d.text))
	r.kept += int64(boxBytes * d.mostBoxes())
	if d != r.document {
		r.kept += int64(len(d.text))
	}
	if err := r.hold(0); err != nil {
		return err
	}
	switch fault := d.index(); {
	case fault == nil:
		return nil
	case d == r.document:
		return fault
	default:
		return r.current.errorf("%s cannot be loaded: %v", d.name, fault)
	}
}

// application is the use of a context on top of another. It has the context's text, URL or place.
type application struct {
	onto      *scope
	text, url string
	scoped    value
	mode      mode
}

type applied struct {
	result *scope
	cost   int64
}

// remember returns the result of an application, and calls apply only if it is not at hand.
func (b *budget) remember(key application, apply func() (*scope, error)) (*scope, error) {
	if known, ok := b.cache[key]; ok {
		return known.result, b.hold(int(known.cost))
	}
	if b.cache == nil || b.cached > cacheBytes+2*b.largest {
		b.cache, b.cached = map[application]applied{}, 0
	}
	before := b.held
	result, err := apply()
	if err != nil {
		return nil, err
	}
	b.cache[key], b.largest = applied{result, b.held - before}, max(b.largest, b.held-before)
	b.cached += 4 * slotBytes
	return result, nil
}
