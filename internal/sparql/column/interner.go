package column

import (
	"hash/maphash"
	"math/bits"
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/base/cores"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// Missing is what Find gives for a term that was never interned.
const Missing ID = MaxResult

var (
	// seed is secret, so nobody can choose terms that collide.
	seed = maphash.MakeSeed()
	// droppedBits are cleared in every fingerprint.
	droppedBits atomic.Uint32
)

// Fingerprint hashes a term. It is the same throughout one process, and different terms may share it.
func Fingerprint(term rdf.Term) uint32 {
	return uint32(maphash.String(seed, string(term))) &^ droppedBits.Load()
}

// ForceCollisions leaves only so many bits in every fingerprint, until restore is called.
// It is for tests, which call both while no interner is in use.
func ForceCollisions(keptBits int) (restore func()) {
	before := droppedBits.Swap(^uint32(0) << keptBits)
	return func() { droppedBits.Store(before) }
}

// Interner gives equal terms equal IDs, counting from 1 in the order that they come. It finds a term
// by its fingerprint and then compares the text, so it is exact. The zero value is ready to use.
type Interner struct {
	// Borrows keeps the terms themselves and not copies. It suits an interner that lives no longer than its input.
	Borrows bool
	// IgnoresTagCase gives one ID to terms that differ only in the case of a language tag. The dictionary has the first to come.
	IgnoresTagCase bool

	dictionary *Dictionary
	text       textStore
	// cells is an open-addressed table, at most half full. A cell holds a fingerprint above an ID.
	cells        []uint64
	added, found Memo
	// touched keeps reads that only fill the cache from being optimised away.
	touched uint64
}

const (
	// stageTerms are hashed before any is looked up, so that the processor can wait for all their cells at once.
	stageTerms = 64
	// findGrain is the fewest look-ups that are worth handing to another core.
	findGrain = 2048
)

// Dictionary returns the dictionary of the IDs, which holds no term twice.
func (n *Interner) Dictionary() *Dictionary {
	if n.dictionary == nil {
		n.dictionary = NewDictionary(1)
	}
	return n.dictionary
}

// Bytes returns the memory held.
func (n *Interner) Bytes() int64 {
	return termBytes*int64(cap(n.Dictionary().terms)) + 8*int64(len(n.cells)) + n.text.bytes + n.added.Bytes() + n.found.Bytes()
}

// Add returns a term's ID, which it gives if the term is new.
func (n *Interner) Add(term rdf.Term) ID {
	n.makeRoom(1)
	return n.add(term, n.fingerprint(term))
}

// Lookup returns a term's ID, or Missing.
func (n *Interner) Lookup(term rdf.Term) ID {
	n.makeRoom(0)
	id, _ := n.search(term, n.fingerprint(term))
	return id
}

// Intern returns the ID of each row's term, which it gives if the term is new. The caller must not change them.
func (n *Interner) Intern(c Column, rows int) []ID {
	if c.Absent() {
		return make([]ID, rows)
	}
	if c.Dictionary == n.dictionary {
		return c.IDs
	}
	return n.added.Map(c, func(ids []ID, own []ID) {
		n.makeRoom(len(ids))
		var fingerprints [stageTerms]uint32
		for from := 0; from < len(ids); from += stageTerms {
			stage := ids[from:min(from+stageTerms, len(ids))]
			n.touched += n.prefetch(c.Dictionary, stage, &fingerprints)
			for i, id := range stage {
				own[from+i] = n.add(c.Dictionary.terms[id], fingerprints[i])
			}
		}
	})
}

// Find is Intern that adds nothing, and gives Missing for a new term. It uses all cores for a large column.
func (n *Interner) Find(c Column, rows int) []ID {
	if c.Absent() || c.Dictionary == n.dictionary {
		return n.Intern(c, rows)
	}
	n.makeRoom(0)
	return n.found.Map(c, func(ids []ID, own []ID) {
		var touched atomic.Uint64
		cores.Split(len(ids), findGrain, cores.Workers(len(ids), findGrain), func(_, from, to int) {
			var fingerprints [stageTerms]uint32
			for ; from < to; from += stageTerms {
				stage := ids[from:min(from+stageTerms, to)]
				touched.Add(n.prefetch(c.Dictionary, stage, &fingerprints))
				for i, id := range stage {
					own[from+i], _ = n.search(c.Dictionary.terms[id], fingerprints[i])
				}
			}
		})
	})
}

// prefetch fills in the terms' fingerprints, and reads their first cells into the cache.
func (n *Interner) prefetch(d *Dictionary, ids []ID, fingerprints *[stageTerms]uint32) (touched uint64) {
	for i, id := range ids {
		fingerprints[i] = n.fingerprint(d.terms[id])
	}
	for i := range ids {
		touched += n.cells[int(fingerprints[i])&(len(n.cells)-1)]
	}
	return touched
}

func (n *Interner) fingerprint(term rdf.Term) uint32 {
	if n.IgnoresTagCase {
		term = rdfterm.Fold(term)
	}
	return Fingerprint(term)
}

func (n *Interner) same(a, b rdf.Term) bool { return a == b || n.IgnoresTagCase && a.Equal(b) }

// search returns the term's ID, or Missing with the cell to put it in.
func (n *Interner) search(term rdf.Term, fingerprint uint32) (id ID, cell int) {
	if term == "" {
		return Unbound, 0
	}
	mask := len(n.cells) - 1
	for cell = int(fingerprint) & mask; n.cells[cell] != 0; cell = (cell + 1) & mask {
		if found := n.cells[cell]; uint32(found>>32) == fingerprint && n.same(n.dictionary.terms[ID(found)], term) {
			return ID(found), cell
		}
	}
	return Missing, cell
}

func (n *Interner) add(term rdf.Term, fingerprint uint32) ID {
	id, cell := n.search(term, fingerprint)
	if id != Missing {
		return id
	}
	if !n.Borrows {
		term = n.text.copyOf(term)
	}
	if n.found.dictionary != nil {
		// It may remember this term as missing.
		n.found.Forget()
	}
	id = n.dictionary.Add(term)
	n.cells[cell] = uint64(fingerprint)<<32 | uint64(id)
	return id
}

func (n *Interner) makeRoom(terms int) {
	if n.dictionary == nil {
		n.dictionary = NewDictionary(terms)
	}
	needed := 2 * (n.dictionary.Len() + terms)
	if needed <= len(n.cells) {
		return
	}
	old := n.cells
	n.cells = make([]uint64, 1<<bits.Len(uint(needed-1)))
	mask := len(n.cells) - 1
	for _, entry := range old {
		if entry != 0 {
			cell := int(entry>>32) & mask
			for n.cells[cell] != 0 {
				cell = (cell + 1) & mask
			}
			n.cells[cell] = entry
		}
	}
}
