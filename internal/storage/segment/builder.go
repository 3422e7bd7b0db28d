package segment

import (
	"encoding/binary"
	"hash/maphash"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/textsort"
)

const (
	// fullBytes of terms and values end a segment, however few its entries.
	fullBytes = 2 << 20
	// valueBlockBytes end a block of values.
	valueBlockBytes = 64 << 10
)

// Builder gathers entries for one segment after another. It belongs to one goroutine.
type Builder struct {
	Shape Shape

	// terms are numbered as they come, until Finish sorts them.
	terms   interner
	rows    Rows
	hashes  []uint32
	columns [Fields][]ID
	last    [Fields]ID

	versions  versions
	versionAt map[uint64]uint16

	valued      []uint16
	values      []byte
	valueBounds []uint32
}

// Len returns the number of entries so far.
func (b *Builder) Len() int { return len(b.columns[1]) }

// Full reports whether the next entry must go into another segment.
func (b *Builder) Full() bool {
	return b.Len() >= MaxEntries || len(b.terms.text)+len(b.values) >= fullBytes
}

// Add takes an entry whose key is above the last, unless the key lacks the shape. The Builder must not be Full.
func (b *Builder) Add(key []byte, version uint64, value []byte) (fits bool) {
	fields, fits := b.Shape.split(key)
	if !fits {
		return false
	}
	entry, head := b.Len(), b.last[0]
	for f, field := range &fields {
		if entry == 0 || string(field) != string(b.terms.at(b.last[f])) {
			b.last[f] = b.terms.intern(field)
		}
	}
	var hash uint32
	if b.Shape.Hashed {
		hash = binary.BigEndian.Uint32(key[1:])
	}
	if entry == 0 || b.last[0] != head || hash != b.hashes[len(b.hashes)-1] {
		b.rows.IDs, b.rows.Starts, b.hashes = append(b.rows.IDs, b.last[0]), append(b.rows.Starts, uint16(entry)), append(b.hashes, hash)
	}
	for f := 1; f < Fields; f++ {
		b.columns[f] = append(b.columns[f], b.last[f])
	}
	b.addVersion(version)
	if len(value) > 0 {
		b.valued, b.values = append(b.valued, uint16(entry)), append(b.values, value...)
		b.valueBounds = append(b.valueBounds, uint32(len(b.values)))
	}
	return true
}

func (b *Builder) addVersion(version uint64) {
	v := &b.versions
	if n := len(v.picks); n > 0 && v.distinct[v.picks[n-1]] == version {
		v.picks = append(v.picks, v.picks[n-1])
		return
	}
	pick, known := b.versionAt[version]
	if !known {
		if b.versionAt == nil {
			b.versionAt = map[uint64]uint16{}
		}
		pick, v.distinct = uint16(len(v.distinct)), append(v.distinct, version)
		b.versionAt[version] = pick
	}
	v.picks = append(v.picks, pick)
}

// Finish returns the entries so far, of which there must be one, as a segment in memory. The Builder is then empty.
func (b *Builder) Finish() *Reader {
	s := &Segment{Shape: b.Shape, entries: b.Len(), terms: len(b.terms.ends), rowCount: len(b.hashes)}
	b.cutValues(s)
	ranks := b.sortTerms(s)
	renumbered := func(ids []ID) []ID {
		column := make([]ID, len(ids))
		for i, id := range ids {
			column[i] = ranks[id]
		}
		return column
	}
	s.rows.Store(&Rows{renumbered(b.rows.IDs), slices.Concat(b.rows.Starts, []uint16{uint16(s.entries)})})
	s.hashes.Store(new(slices.Clone(b.hashes)))
	for f := 1; f < Fields; f++ {
		s.columns[f].Store(new(renumbered(b.columns[f])))
		b.columns[f] = b.columns[f][:0]
	}
	v := &versions{distinct: slices.Clone(b.versions.distinct)}
	if len(v.distinct) > 1 {
		v.picks = slices.Clone(b.versions.picks)
	}
	s.versions.Store(v)

	b.terms.reset()
	clear(b.versionAt)
	b.rows, b.hashes = Rows{b.rows.IDs[:0], b.rows.Starts[:0]}, b.hashes[:0]
	b.versions = versions{b.versions.distinct[:0], b.versions.picks[:0]}
	b.valued, b.values, b.valueBounds = b.valued[:0], b.values[:0], b.valueBounds[:0]
	return &Reader{segment: s}
}

// sortTerms gives a segment its dictionary, and returns the place in it of each term.
func (b *Builder) sortTerms(s *Segment) (ranks []ID) {
	terms, order := b.terms.strings(), make([]uint32, s.terms)
	for i := range order {
		order[i] = uint32(i)
	}
	textsort.Sort(order, terms)
	sorted := make([]string, len(order))
	ranks = make([]ID, len(order))
	for rank, id := range order {
		ranks[id], sorted[rank] = ID(rank), terms[id]
	}
	all := joinTexts(sorted)
	firsts := make([]string, s.termBlocks())
	for block := range firsts {
		first := block * blockTerms
		s.blocks.Load().terms[block].Store(&texts{all.all, all.bounds[first : min(first+blockTerms, s.terms)+1]})
		firsts[block] = sorted[first]
	}
	s.firstTerms.Store(joinTexts(firsts))
	return ranks
}

// cutValues gives a segment its blocks, and fills those of the values.
func (b *Builder) cutValues(s *Segment) {
	s.valued.Store(new(slices.Clone(b.valued)))
	all, bounds := string(b.values), slices.Concat([]uint32{0}, b.valueBounds)
	s.valueStarts = []int{0}
	for end := 1; end < len(bounds); end++ {
		if start := s.valueStarts[len(s.valueStarts)-1]; end == len(bounds)-1 || bounds[end]-bounds[start] >= valueBlockBytes {
			s.valueStarts = append(s.valueStarts, end)
		}
	}
	s.blocks.Store(s.newBlocks())
	for block := range s.valueBlocks() {
		s.blocks.Load().values[block].Store(&texts{all, bounds[s.valueStarts[block] : s.valueStarts[block+1]+1]})
	}
}

// interner numbers the terms of one segment. Unlike a map, it allocates nothing for a new one.
type interner struct {
	text []byte
	ends []uint32
	// A slot is 0, or the high half of a term's hash and then its ID plus one.
	slots []uint32
}

var seed = maphash.MakeSeed()

func (in *interner) at(id ID) []byte {
	if id == 0 {
		return in.text[:in.ends[0]]
	}
	return in.text[in.ends[id-1]:in.ends[id]]
}

func (in *interner) intern(term []byte) ID {
	if 2*len(in.ends) >= len(in.slots) {
		in.grow()
	}
	slot, tag := in.find(term)
	if *slot == 0 {
		in.text = append(in.text, term...)
		in.ends = append(in.ends, uint32(len(in.text)))
		*slot = tag | uint32(len(in.ends))
	}
	return ID(*slot) - 1
}

// find returns the slot that has a term, or the empty one where it belongs.
func (in *interner) find(term []byte) (slot *uint32, tag uint32) {
	hash := maphash.Bytes(seed, term)
	tag = uint32(hash>>48) << 16
	for at := uint32(hash); ; at++ {
		slot = &in.slots[at&uint32(len(in.slots)-1)]
		if *slot == 0 || *slot>>16<<16 == tag && string(in.at(ID(*slot)-1)) == string(term) {
			return slot, tag
		}
	}
}

func (in *interner) grow() {
	in.slots = make([]uint32, max(64, 4*len(in.slots)))
	for id := range in.ends {
		slot, tag := in.find(in.at(ID(id)))
		*slot = tag | uint32(id+1)
	}
}

func (in *interner) strings() []string {
	all, terms, start := string(in.text), make([]string, len(in.ends)), uint32(0)
	for id, end := range in.ends {
		terms[id], start = all[start:end], end
	}
	return terms
}

func (in *interner) reset() {
	in.text, in.ends = in.text[:0], in.ends[:0]
	clear(in.slots)
}
