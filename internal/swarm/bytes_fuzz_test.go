package swarm_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/golang/snappy"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

func FuzzFrame(f *testing.F) {
	kinds := []proto.Message{opening([]byte("C")), &protocol.Reply{}, &protocol.Hello{Swarm: "s"}, &protocol.Punch{}}
	for i, message := range kinds {
		data := encode(message)
		f.Add(uint8(i), append(binary.AppendUvarint(nil, uint64(len(data))), data...))
	}
	f.Add(uint8(0), binary.AppendUvarint(nil, protocol.MaxCall))
	f.Add(uint8(0), []byte("\x80\x80\x80\x80\x80\x80"))
	f.Fuzz(func(t *testing.T, kind uint8, stream []byte) {
		frugally(t, len(stream), func() {
			message := kinds[int(kind)%len(kinds)].ProtoReflect().New().Interface()
			n, err := protocol.ReadFrame(bufio.NewReader(bytes.NewReader(stream)), message, protocol.MaxCall)
			if err == nil {
				_, err = protocol.WriteFrame(io.Discard, message, protocol.MaxCall)
				if n > len(stream) || err != nil {
					t.Errorf("a frame of %d bytes came out of %d, and sending it on gave %v", n, len(stream), err)
				}
			} else if !errors.Is(err, protocol.ErrBadFrame) && !errors.Is(err, io.ErrUnexpectedEOF) && len(stream) > 0 {
				t.Errorf("the error is %v", err)
			}
		})
	})
}

// claim is the start of a frame or of a Snappy block, which says how long that is.
func claim(size uint64) []byte { return binary.AppendUvarint(nil, size) }

func FuzzCompressedPart(f *testing.F) {
	for _, block := range [][]byte{snappy.Encode(nil, pack("S", make([]byte, 1<<16))), claim(1<<32 - 1), claim(protocol.MaxCall), nil} {
		f.Add(block)
	}
	f.Fuzz(func(t *testing.T, block []byte) {
		before := allocated()
		batches, err := deliver.EntriesOf([]*protocol.Part{{Entries: block, Compressed: true}})
		if used := allocated() - before; used > 4<<20+32*uint64(len(block)) {
			t.Fatalf("%d bytes allocated %d", len(block), used)
		}
		if err != nil {
			return
		}
		if want, err := snappy.Decode(nil, block); err != nil || !bytes.Equal(batches[0], want) {
			t.Errorf("got %q, want %q and %v", batches[0], want, err)
		}
	})
}

// rowsOf spells puts as a chunk does, and quads as a holder does.
func rowsOf(quads []rdf.Quad) (rows []byte) {
	for _, q := range quads {
		rows = append(rows, 1)
		for _, term := range []rdf.Term{q.S, q.P, q.O, q.G} {
			rows = append(binary.AppendUvarint(rows, uint64(len(term))+1), term...)
		}
	}
	return rows
}

func chunkOf(rows []byte) []byte {
	return append([]byte{writing.QuadChunk}, snappy.Encode(nil, rows)...)
}

// repeated returns rows that put a quad with an object of some size so many times, at five bytes for each repeat.
func repeated(size, times int) []byte {
	first := rowsOf([]rdf.Quad{{S: "<x:s>", P: "<x:p>", O: rdf.Literal(strings.Repeat("a", size))}})
	return append(first, bytes.Repeat([]byte{1, 0, 0, 0, 0}, times-1)...)
}

func TestAChunkThatRepeatsTooMuchIsRefused(t *testing.T) {
	for _, c := range []struct {
		size, times int
		refused     bool
	}{{1, 1 << 18, false}, {1, 1<<18 + 1, true}, {1 << 16, 500, false}, {1 << 16, 512, true}} {
		if err := writing.Changes(chunkOf(repeated(c.size, c.times)), func(rdf.Quad, bool) {}); (err != nil) != c.refused {
			t.Errorf("%d bytes, %d times, gave %v", c.size, c.times, err)
		}
	}
}

func TestAFrameOfCountlessPartsIsRefused(t *testing.T) {
	parts := bytes.Repeat(encode(&protocol.Request{Parts: []*protocol.Part{{}}}), 3<<20)
	frame := bufio.NewReader(bytes.NewReader(append(claim(uint64(len(parts))), parts...)))
	frugally(t, 0, func() {
		if _, err := protocol.ReadFrame(frame, &protocol.Request{}, protocol.MaxCall); !errors.Is(err, protocol.ErrBadFrame) {
			t.Errorf("got %v", err)
		}
	})
}

// FuzzChunk takes a chunk of a write, or else its rows. Both ways of delivering it must agree on whether it is good.
func FuzzChunk(f *testing.F) {
	for _, rows := range [][]byte{
		rowsOf(stored[:8]), {1, 0, 0, 0, 0}, rowsOf([]rdf.Quad{{S: "<x:s>", P: "<x:p>", O: `"a`}}),
		rowsOf([]rdf.Quad{{S: "<x:\x00>", P: "<x:p>", O: "<x:o>"}}), repeated(300, 10),
	} {
		f.Add(rows, true)
	}
	f.Add(append([]byte{writing.QuadChunk}, claim(1<<30)...), false)
	f.Add([]byte("M\x08"), false)
	f.Fuzz(func(t *testing.T, chunk []byte, isRows bool) {
		if isRows {
			chunk = chunkOf(chunk)
		}
		text := 0
		frugally(t, len(chunk), func() {
			_ = writing.Changes(chunk, func(q rdf.Quad, _ bool) { text += len(q.S) + len(q.P) + len(q.O) + len(q.G) }) // the error comes again below
		})
		frugally(t, len(chunk)+text, func() {
			sorter := writing.Delivery{}.NewSorter(nil)
			defer sorter.Close()
			taken, errSort := sorter.Take(chunk)
			errExpand := writing.Delivery{}.Expand(nil, chunk, &shard.Entries{})
			if taken && errExpand != nil || errSort != nil && errExpand == nil {
				t.Fatalf("sorting gave %v, and expanding %v", errSort, errExpand)
			}
			if !taken {
				return
			}
			var decoder quadkey.Decoder
			err := sorter.Drain(func(run shard.Run, _, _ float64) error {
				var last []byte
				return run.Each(func(key, value []byte, _ bool) error {
					if bytes.Compare(last, key) > 0 || decoder.Decode(key, value) == nil {
						t.Errorf("%q follows %q", key, last)
					}
					last = slices.Clone(key)
					return nil
				})
			})
			if err != nil {
				t.Error(err)
			}
		})
	})
}

// FuzzQuadKey decodes any entry. If that gives a valid quad, the quad's own entry must give it again.
func FuzzQuadKey(f *testing.F) {
	for _, q := range stored[:4] {
		new(quadkey.Encoder).Keys(q, func(key, value []byte) {
			f.Add(slices.Clone(key), value, uint8(len(q.S)+6))
			f.Add(slices.Clone(key[:len(key)/2]), []byte(nil), uint8(1))
		})
	}
	f.Add([]byte("C\x00s\x00p\x00N"), []byte(nil), uint8(0))
	f.Add([]byte("C\x00s\x00p\x00\x01"), []byte(nil), uint8(0))
	f.Fuzz(func(t *testing.T, key, value []byte, shared uint8) {
		for d := range region.Dimensions {
			quadkey.BoundTerm(key, d)
		}
		quadkey.PartsTriple(key)
		quadkey.Subject(key)
		var decoder quadkey.Decoder
		if shared > 0 && len(key) > 0 && key[0] != 0xff {
			decoder.Within(region.Prefix(key[:min(len(key), int(shared))]))
		}
		row := decoder.Decode(key, value)
		if row == nil {
			return
		}
		for at := range source.Position(len(row)) {
			if quadkey.KeepsTogether(key[0], at) && !bytes.HasPrefix(key, quadkey.Head(key, at)) {
				t.Errorf("the head at %d is %q", at, quadkey.Head(key, at))
			}
		}
		q := row.Quad()
		new(quadkey.Encoder).Keys(q, func(own, text []byte) {
			if q.Validate() == nil && own[0] == keyspace.SPO && new(quadkey.Decoder).Decode(own, text).Quad() != q {
				t.Errorf("%v does not come back from %q", q, own)
			}
		})
	})
}
