// Package keyspace is the table of the swarm's key spaces.
//
// The first byte of every replicated key names its space, and a shard lies within one space. Five spaces
// hold quads, each in another order: four make up the Atlas index, and one is the CAN. Two are secondary
// indexes, which file some quads under their words or places. The others hold the swarm's own data.
//
// Whatever has to be done for each space is done from the table. Package quadkey makes and reads keys
// by its layouts, swarm founds and locates shards by it, balance levels by it, and repair
// compares by it. So a new ordering of the quads is written, placed, balanced and checked once it has an entry.
// Which ordering serves a pattern best is a separate choice, made in quadkey.AtlasSets.
//
// Letters, layouts and root bits are part of the storage and wire formats.
package keyspace

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
)

// The letters of the spaces.
const (
	CAN    = 'C'
	SPO    = 'S'
	POS    = 'P'
	OSP    = 'O'
	Suffix = 'R'
	// Text and Spatial are the secondary indexes. The shards of each are founded when it is first turned on.
	Text    = 'T'
	Spatial = 'G'
	// Log holds the writes that are under way.
	Log = shard.LogSpace
	// Mail holds the mailboxes. The keys that share a second byte make up an office, which no bound may part.
	Mail = 'M'
	// Records is one shard, for small records that seldom change. A key's second byte says what it is.
	Records = 'N'
	// History holds a note on each commit. Its shards are founded once the swarm is at level 2.
	History = shard.HistorySpace
)

const s, p, o, g = source.Subject, source.Predicate, source.Object, source.Graph

var table = []Space{
	{
		Letter: CAN, Name: "can", Balancing: AsZones, Check: HasEveryQuad, HoldsSubscriptions: true,
		Layout: Layout{Fields: Fields{g, s, p, o}, Object: Sorted, KeepsText: true, GroupFields: 1},
	},
	{
		Letter: SPO, Name: "spo", RootBits: 3, Balancing: AsLeaves, Check: HasEveryQuad,
		Layout: Layout{Fields: Fields{s, p, o, g}, Hashed: true, Object: Short, KeepsText: true, GroupFields: 1},
	},
	{
		Letter: POS, Name: "pos", RootBits: 3, Balancing: AsLeaves, Check: HasEveryQuad,
		Layout: Layout{Fields: Fields{p, o, s, g}, Hashed: true, Object: Sorted, GroupFields: 2},
	},
	{
		Letter: OSP, Name: "osp", RootBits: 3, Balancing: AsLeaves, Check: HasEveryQuad,
		Layout: Layout{Fields: Fields{o, s, p, g}, Hashed: true, Object: Short, GroupFields: 1},
	},
	{
		Letter: Suffix, Name: "suffix", RootBits: 2, Balancing: AsLeaves, Check: HasStringQuads,
		Layout: Layout{Fields: Fields{p, o, s, g}, Hashed: true, Object: Reversed},
	},
	{
		Letter: Text, Name: "text", Balancing: AsLeaves, Check: HasCuedQuads, Cues: cue.Words,
		Layout: Layout{Fields: Fields{p, o, s, g}, Hashed: true, Object: Short},
	},
	{
		Letter: Spatial, Name: "spatial", Balancing: AsLeaves, Check: HasCuedQuads, Cues: cue.Cells,
		Layout: Layout{Fields: Fields{p, o, s, g}, Hashed: true, Object: Short},
	},
	{Letter: Log, Name: "log", RootBits: 2, SplitBits: 16, Balancing: ByCount, Check: HasNoQuads},
	{Letter: Mail, Name: "mailboxes", RootBits: 3, SplitBits: 8, Balancing: ByCount, Check: HasNoQuads, HoldsSubscriptions: true},
	{Letter: Records, Name: "records", Balancing: ByCount, Check: HasNoQuads, HoldsSubscriptions: true},
	{Letter: History, Name: "history", RootBits: 3, SplitBits: bits.Len(logkey.Buckets - 1), Balancing: ByCount, Check: HasNoQuads},
}

// Space is an entry of the table. Callers must not change it.
type Space struct {
	// Letter starts the space's keys, and Name is what users see.
	Letter byte
	Name   string
	// Layout is how a quad becomes its key, in a space that HoldsQuads.
	Layout Layout
	// Cues is what a secondary index files a quad under. Its keys have a generation in place of the hash, and a cue before the first term.
	Cues cue.Kind
	// RootBits is how many bits after the letter pick one of the first shards of a trie.
	RootBits int
	// SplitBits is, in a space that is spread ByCount, the most bits after the letter that a shard's bound may have.
	// Keys that share them always share a shard, and should be spread evenly over their values.
	SplitBits int
	Balancing Balancing
	Check     Check
	// HoldsSubscriptions says that subscriptions or their notifications suffer if entries of the space are lost.
	HoldsSubscriptions bool
}

// Layout is the form of a quad's key: the letter, and then one field for each term.
type Layout struct {
	Fields Fields
	// Hashed puts a hash of the first term before the fields, and ends every field with a zero byte.
	// Otherwise the key is a point of the CAN, which has no hash, and no zero byte after its last field.
	Hashed bool
	Object Spelling
	// KeepsText says that the entry's value is the text of a long object.
	KeepsText bool
	// GroupFields is how many of the leading fields a holder can count by, and seek past, in key order.
	GroupFields int
}

// Fields lists the positions of a quad in the order that a key has them.
type Fields [4]source.Position

// Spelling is how a key writes the object.
type Spelling int

const (
	// Short is the term itself, or a reference to it if it is long.
	Short Spelling = iota
	// Sorted puts numbers, times and texts in the order of their values.
	Sorted
	// Reversed is Sorted with a string's text backwards, or a triple term's subject last. No other term has this spelling.
	Reversed
	// Spellings is their number.
	Spellings
)

// Balancing is how a space's shards are shaped and spread over the members.
type Balancing int

const (
	// AsLeaves is for the tries of Atlas. Their leaves split and merge, and are levelled together by entries.
	AsLeaves Balancing = iota
	// AsZones is for the CAN. Its zones are levelled by the swarm's policy, and found through their neighbours.
	AsZones
	// ByCount is for tries whose leaves are halved as the swarm grows, whatever they hold. Each member gets its share of their number.
	ByCount
)

// Check is which quads a check expects in a space. In every space it also expects a shard's copies to agree.
type Check int

const (
	// HasNoQuads is for the swarm's own data.
	HasNoQuads Check = iota
	// HasEveryQuad is for an ordering from which all the others can be mended.
	HasEveryQuad
	// HasStringQuads is for an ordering of only the quads whose object is a string or a triple term.
	HasStringQuads
	// HasCuedQuads is for a secondary index, which has a quad once for each of its cues.
	HasCuedQuads
)

// HoldsQuads reports whether the space is an ordering of quads, or a secondary index.
func (space *Space) HoldsQuads() bool { return space.Check != HasNoQuads }

// IsSecondary reports whether the space is a secondary index.
func (space *Space) IsSecondary() bool { return space.Check == HasCuedQuads }

// IsTrie reports whether the space's shards are the leaves of a trie, found through Kademlia. If not, they are zones.
func (space *Space) IsTrie() bool { return space.Balancing != AsZones }

// Trie describes a space that IsTrie.
func (space *Space) Trie() pht.Space { return pht.Space{Byte: space.Letter, RootBits: space.RootBits} }

// FirstShards returns the shards that the space starts with, without IDs or holders.
func (space *Space) FirstShards() []*protocol.Shard {
	if space.IsTrie() {
		return space.Trie().Roots()
	}
	all := region.Prefix([]byte{space.Letter})
	return []*protocol.Shard{{Region: &protocol.Region{Lo: all.Lo, Hi: all.Hi}}}
}

// Found returns the space's FirstShards at some holders. Their IDs follow from the seed, so all members that know it agree on them.
func (space *Space) Found(seed uint64, holders []*protocol.Holder) []*protocol.Shard {
	first := space.FirstShards()
	for _, s := range first {
		s.Id = xxhash.Sum64(append(binary.BigEndian.AppendUint64(nil, seed), s.Region.Lo...)) | 1
		s.Generation, s.Holders = 1, holders
	}
	return first
}

// Keys returns all the keys that start with a letter.
func Keys(letter byte) region.Set {
	return region.Set{Spans: region.Spans{region.Prefix([]byte{letter})}}
}

var byLetter = func() (spaces [256]*Space) {
	for _, space := range All() {
		spaces[space.Letter] = space
	}
	return spaces
}()

// Of returns the space with a letter, or nil.
func Of(letter byte) *Space { return byLetter[letter] }

var byCues = func() (spaces [cue.Kinds]*Space) {
	for _, space := range All() {
		if space.IsSecondary() {
			spaces[space.Cues] = space
		}
	}
	return spaces
}()

// OfCues returns the secondary index of one kind.
func OfCues(kind cue.Kind) *Space { return byCues[kind] }

// HoldsQuads reports whether a letter names a space that does.
func HoldsQuads(letter byte) bool { return byLetter[letter] != nil && byLetter[letter].HoldsQuads() }

// All returns every space, in the order of the table.
func All() []*Space {
	spaces := make([]*Space, len(table))
	for i := range table {
		spaces[i] = &table[i]
	}
	return spaces
}

// Shapes returns the form of the keys in each space that holders keep in segments: those that hold quads.
func Shapes() (shapes []segment.Shape) {
	for _, letter := range QuadLetters() {
		shapes = append(shapes, segment.Shape{Space: letter, Hashed: Of(letter).Layout.Hashed})
	}
	return shapes
}

// Orderings returns the spaces that hold quads and are always there: those of Atlas, and then the CAN.
func Orderings() []*Space {
	spaces := slices.DeleteFunc(All(), func(space *Space) bool { return !space.HoldsQuads() || space.IsSecondary() })
	slices.SortStableFunc(spaces, func(a, b *Space) int { return int(a.Balancing - b.Balancing) })
	return spaces
}

// QuadLetters returns those of the spaces that hold quads: the Orderings, and then the secondary indexes.
func QuadLetters() (letters []byte) {
	for _, space := range append(Orderings(), byCues[:]...) {
		letters = append(letters, space.Letter)
	}
	return letters
}

// Letters returns those of the spaces that are balanced in one way, in the order of the table.
func Letters(balancing Balancing) (letters []byte) {
	for _, space := range table {
		if space.Balancing == balancing {
			letters = append(letters, space.Letter)
		}
	}
	return letters
}

// Tries describes the tries with the given letters.
func Tries(letters []byte) []pht.Space {
	tries := make([]pht.Space, len(letters))
	for i, letter := range letters {
		tries[i] = Of(letter).Trie()
	}
	return tries
}
