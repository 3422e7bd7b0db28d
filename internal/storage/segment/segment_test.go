package segment

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

type entry struct {
	key     []byte
	version uint64
	value   []byte
}

func randomEntries(random *rand.Rand, shape Shape, n int) (entries []entry) {
	term := func(choices int) string {
		if pick := random.IntN(choices); pick > 0 {
			return fmt.Sprintf("<http://example.org/%d", pick)
		}
		return ""
	}
	versions := 1 + random.IntN(2)*random.IntN(n)
	for range n {
		head, key := term(n/4+1), []byte{shape.Space}
		if shape.Hashed {
			key = append(key, byte(len(head)%2), 0, byte(random.IntN(20)/19), byte(len(head)))
		}
		key = append(key, strings.Join([]string{head, term(5), term(n), term(2)}, "\x00")...)
		if shape.Hashed {
			key = append(key, 0)
		}
		e := entry{key: key, version: 1<<60 + uint64(random.IntN(versions))}
		if random.IntN(50) == 0 {
			e.value = bytes.Repeat(key, 1+random.IntN(100))
		}
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b entry) int { return bytes.Compare(a.key, b.key) })
	return slices.CompactFunc(entries, func(a, b entry) bool { return bytes.Equal(a.key, b.key) })
}

func build(t testing.TB, b *Builder, entries []entry) *Reader {
	for _, e := range entries {
		if b.Full() || !b.Add(e.key, e.version, e.value) {
			t.Fatalf("%q was not taken", e.key)
		}
	}
	return b.Finish()
}

func reopen(t testing.TB, stored []byte) *Reader {
	s, err := Open(stored)
	if err != nil {
		t.Fatal(err)
	}
	return NewReader(s, Bytes(stored))
}

func TestASegmentGivesBackItsEntries(t *testing.T) {
	random, builder := rand.New(rand.NewPCG(1, 1)), &Builder{}
	for round, n := range []int{1, 1, 2, 3, 40, 41, 700, 701, MaxEntries, MaxEntries} {
		builder.Shape = Shape{'K', round%2 == 0}
		entries := randomEntries(random, builder.Shape, n)
		inMemory := build(t, builder, entries)
		for _, r := range []*Reader{inMemory, reopen(t, inMemory.Encode())} {
			checkEntries(t, r, entries, random)
			checkSeeks(t, r, entries, random)
			checkColumns(t, r, entries)
			if r.Err() != nil {
				t.Fatal(r.Err())
			}
		}
	}
}

func checkEntries(t *testing.T, r *Reader, entries []entry, random *rand.Rand) {
	var speller Speller
	for step := range 2 * len(entries) {
		i := step
		if step >= len(entries) {
			i = random.IntN(len(entries))
		}
		key, version, value := speller.Entry(r, i)
		if e := entries[i]; !bytes.Equal(key, e.key) || version != e.version || !bytes.Equal(value, e.value) || !bytes.Equal(r.AppendKey(nil, i), e.key) {
			t.Fatalf("entry %d of %d is %q, %d, and should be %q, %d", i, r.Len(), key, version, e.key, e.version)
		}
	}
}

func checkSeeks(t *testing.T, r *Reader, entries []entry, random *rand.Rand) {
	for range 3000 {
		key := entries[random.IntN(len(entries))].key
		key = slices.Clone(key[:min(len(key), random.IntN(len(key)+8))])
		key = append(key, []string{"", "", "\x00", "\x01", "5", "\xff"}[random.IntN(6)]...)
		checkSeek(t, r, entries, key)
	}
	// These keys have the shape, and only terms that the segment has.
	for range 3000 {
		one, other := entries[random.IntN(len(entries))].key, entries[random.IntN(len(entries))].key
		checkSeek(t, r, entries, one)
		checkSeek(t, r, entries, slices.Concat(r.Shape().Head(one), other[len(r.Shape().Head(other)):]))
	}
}

func checkSeek(t *testing.T, r *Reader, entries []entry, key []byte) {
	want, has := slices.BinarySearchFunc(entries, key, func(e entry, key []byte) int { return bytes.Compare(e.key, key) })
	if got := r.Seek(key); got != want {
		t.Fatalf("%q is found at %d, and belongs at %d", key, got, want)
	}
	if got, found := r.Lookup(key); found != has || found && got != want {
		t.Fatalf("looking %q up gives %d, %v, and should give %d, %v", key, got, found, want, has)
	}
}

func checkColumns(t *testing.T, r *Reader, entries []entry) {
	const property = "<http://example.org/3"
	var want Property
	for i, e := range entries {
		fields, _ := r.Shape().split(e.key)
		for f, field := range fields {
			if id, found := r.Find(string(field)); !found || id != r.Column(f)[i] {
				t.Fatalf("field %d of %q has ID %d, and is found at %d", f, e.key, r.Column(f)[i], id)
			}
		}
		if string(fields[1]) == property {
			want.Rows, want.Entries = append(want.Rows, uint16(r.Rows().Of(i))), append(want.Entries, uint16(i))
		}
	}
	for f := range Fields {
		column := r.Column(f)
		wantsSole := slices.Min(column) == slices.Max(column)
		if term, isSole := r.Sole(f); isSole != wantsSole || isSole && term != r.Term(column[0]) {
			t.Fatalf("field %d has the sole term %q: %v", f, term, isSole)
		}
	}
	for range 2 {
		if got := r.Property(property); !slices.Equal(got.Rows, want.Rows) || !slices.Equal(got.Entries, want.Entries) {
			t.Fatalf("the property is %v, and should be %v", got, want)
		}
	}
	if _, found := r.Find("<http://example.org/absent"); found || len(r.Property("absent").Rows) > 0 {
		t.Fatal("an absent term was found")
	}
}

func TestKeysOfAnotherShapeAreDeclined(t *testing.T) {
	for shape, keys := range map[Shape][]string{
		{'S', true}:  {"", "S", "Shash", "Shasha\x00b\x00c\x00", "Shasha\x00b\x00c\x00d", "Shasha\x00b\x00c\x00d\x00e", "Phasha\x00b\x00c\x00d\x00"},
		{'C', false}: {"C", "Ca\x00b\x00c", "Ca\x00b\x00c\x00d\x00"},
	} {
		for _, key := range keys {
			if b := (Builder{Shape: shape}); b.Add([]byte(key), 1, nil) || b.Len() > 0 {
				t.Errorf("%q was taken", key)
			}
		}
	}
}

func TestAPropertyLeavesTheDictionaryAlone(t *testing.T) {
	entries := randomEntries(rand.New(rand.NewPCG(2, 2)), Shape{'S', true}, 8000)
	r := reopen(t, build(t, &Builder{Shape: Shape{'S', true}}, entries).Encode())
	cache := NewCache(1 << 30)
	cache.Add(1, r.segment)
	if n := len(r.Property("<http://example.org/3").Rows); n == 0 || cache.Size() > int64(6*len(entries)) {
		t.Errorf("%d of %d entries took %d bytes", n, len(entries), cache.Size())
	}
}

func TestTheCacheKeepsToItsLimit(t *testing.T) {
	const limit = 100_000
	random, cache := rand.New(rand.NewPCG(3, 3)), NewCache(limit)
	entries := randomEntries(random, Shape{'S', true}, 500)
	stored := build(t, &Builder{Shape: Shape{'S', true}}, entries).Encode()
	for number := range uint64(50) {
		r := reopen(t, stored)
		cache.Add(number, r.segment)
		checkEntries(t, r, entries, random)
		if size := cache.Size(); size > limit || number > 10 && size < limit/4 {
			t.Fatalf("it holds %d bytes", size)
		}
	}
	for number := range uint64(50) {
		cache.Drop(number)
	}
	if cache.Size() != 0 || len(cache.segments.places) > 0 {
		t.Errorf("%d bytes are left", cache.Size())
	}
}

func TestTextsLeaveTheCacheBeforeColumns(t *testing.T) {
	const segments = 64
	entries := randomEntries(rand.New(rand.NewPCG(4, 4)), Shape{'S', true}, 2000)
	stored := build(t, &Builder{Shape: Shape{'S', true}}, entries).Encode()
	sizer, probe := NewCache(1<<30), reopen(t, stored)
	sizer.Add(0, probe.segment)
	spellAll := func(r *Reader) {
		for id := range r.Terms() {
			r.Term(ID(id))
		}
	}
	spellAll(probe)
	cache := NewCache(sizer.Size() * segments / 4)
	for number := range uint64(segments) {
		r := reopen(t, stored)
		cache.Add(number, r.segment)
		cache.Get(number)
		spellAll(r)
	}
	// Whole segments would leave room for a quarter.
	if kept := len(cache.byNumber); kept < segments/2 || len(cache.texts.places) > segments/4 {
		t.Errorf("%d segments are kept, %d of them with their texts", kept, len(cache.texts.places))
	}
}

// The bytes are those of edition 1, which stores hold.
func TestAStoredSegmentStaysReadable(t *testing.T) {
	r := reopen(t, []byte("\x01S\x01\x03\a\x02\x01\x01\x02\x02\x06\x06\x05\x05\a\a\a\a\a\a\x02\x02\a\a\x03\x03\x03\x03\x1c\x1c\a\a\x02\x01\xe8\xe6\x85\xc3\x06\x01\x01\x02\x03\x00\x00\x01\x05\x06\x05\x00\x00\x00\x01\x03\x01\x02\x00\x00\x00\x01\x00\x04\x00\x00\x00\x00\a\x0e\x01\x00\x01\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x12\x00\x00\x00\x02#1\x00\x03<a>\x02\x02b>\x01\x02g>\x01\x02p>\x01\x02q>\x04\x00\x04long"))
	checkEntries(t, r, []entry{
		{[]byte("Shash<a>\x00<p>\x00<ab>\x00\x00"), 7, nil},
		{[]byte("Shash<a>\x00<q>\x00#1\x00<g>\x00"), 9, []byte("long")},
		{[]byte("Shasi<ab>\x00<p>\x00<a>\x00\x00"), 7, nil},
	}, rand.New(rand.NewPCG(4, 4)))
}

func FuzzDecode(f *testing.F) {
	random := rand.New(rand.NewPCG(5, 5))
	for i, n := range []int{1, 6, 60, 600} {
		shape := Shape{'K', i%2 == 1}
		f.Add(build(f, &Builder{Shape: shape}, randomEntries(random, shape, n)).Encode())
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		s, err := Open(stored)
		if err == nil {
			r := NewReader(s, Bytes(stored))
			var speller Speller
			for i := 0; i < r.Len() && r.Err() == nil; i += 1 + r.Len()/100 {
				key, _, _ := speller.Entry(r, i)
				r.Seek(key)
				r.Lookup(key)
				r.Sole(i % Fields)
				r.Property(r.Term(r.Column(1)[i]))
				r.Find(r.Term(r.Column(0)[i]))
			}
			err = r.Err()
		}
		if err != nil && !errors.Is(err, ErrMalformed) {
			t.Error(err)
		}
	})
}
