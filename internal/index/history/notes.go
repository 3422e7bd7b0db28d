package history

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// NotesProgram starts the program of a Read that lists notes. Three numbers follow: the stamps after which and
// up to which they are wanted, and how many of each bucket. Each item of its output is a stamp and a note.
// An item with no note says that its bucket may have more, from that stamp down.
const NotesProgram = "\x07history-notes"

// One call lists at most maxBucketNotes of a bucket, and stops once it has maxBucketBytes of them.
const (
	maxBucketNotes = 256
	maxBucketBytes = 16 << 10
)

var (
	errMalformedProgram = errors.New("the read of the history is malformed")
	errMalformedOutput  = errors.New("a holder's part of the history is malformed")
)

// Commit is what the history says of one.
type Commit struct {
	source.Committed
	Time time.Time
	// Author is as rights.Caller.Author spells it.
	Author, Message string
}

func program(name string, numbers ...uint64) []byte {
	encoded := []byte(name)
	for _, number := range numbers {
		encoded = binary.BigEndian.AppendUint64(encoded, number)
	}
	return encoded
}

// takeNumbers reads the numbers that program wrote, and returns what follows them.
func takeNumbers(encoded []byte, numbers ...*uint64) (rest []byte, ok bool) {
	if len(encoded) < 8*len(numbers) {
		return nil, false
	}
	for _, number := range numbers {
		*number, encoded = binary.BigEndian.Uint64(encoded), encoded[8:]
	}
	return encoded, true
}

func eachOutput(ctx context.Context, cursor *shard.Cursor, visit func(output []byte) error) error {
	for {
		outputs, err := cursor.Next(ctx)
		if len(outputs) == 0 {
			return err
		}
		for _, output := range outputs {
			if err := visit(output); err != nil {
				return err
			}
		}
	}
}

// allNotes includes the keys of the slots, so that a read waits for the commits that are under way.
func allNotes() region.Set { return keyspace.Keys(keyspace.History) }

func notesOf(stamps []uint64) region.Set {
	var spans []region.Span
	for _, stamp := range stamps {
		spans = append(spans, region.Point(logkey.Slot(stamp)), region.Point(logkey.Note(stamp)))
	}
	return region.Set{Spans: region.Union(spans)}
}

// notes visits the commits with notes in a set, from upTo down to the one above after, until visit has had enough. It is likely to after so many.
func (p *Past) notes(ctx context.Context, set region.Set, after, upTo uint64, likely int, visit func(Commit) (more bool, err error)) error {
	session := p.shards.NewSnapshotAt(p.Present)
	for each := uint64(1 + 2*likely/logkey.Buckets); upTo > after; each = 2 * min(each, maxBucketNotes) {
		var page []Commit
		unread := after
		err := eachOutput(ctx, session.Read(program(NotesProgram, after, upTo, each), nil, set), func(output []byte) error {
			return eachItem(output, func(stamp uint64, note []byte) error {
				if len(note) == 0 {
					unread = max(unread, stamp)
					return nil
				}
				c, err := decodeNote(stamp, note)
				page = append(page, c)
				return err
			})
		})
		if err != nil {
			return err
		}
		if unread >= upTo {
			return errMalformedOutput
		}
		slices.SortFunc(page, func(a, b Commit) int { return cmp.Compare(b.ID, a.ID) })
		for _, c := range page {
			if uint64(c.ID) <= unread {
				break
			}
			if more, err := visit(c); !more || err != nil {
				return err
			}
		}
		upTo = unread
	}
	return nil
}

func appendItem(output []byte, stamp uint64, note []byte) []byte {
	return protowire.AppendBytes(binary.BigEndian.AppendUint64(output, stamp), note)
}

func eachItem(output []byte, visit func(stamp uint64, note []byte) error) error {
	for len(output) > 0 {
		var stamp uint64
		rest, _ := takeNumbers(output, &stamp)
		note, size := protowire.ConsumeBytes(rest)
		if size < 0 {
			return errMalformedOutput
		}
		if err := visit(stamp, note); err != nil {
			return err
		}
		output = rest[size:]
	}
	return nil
}

func decodeNote(stamp uint64, encoded []byte) (Commit, error) {
	var note protocol.CommitNote
	if err := proto.Unmarshal(encoded, &note); err != nil {
		return Commit{}, errMalformedOutput
	}
	return Commit{
		Committed: source.Committed{ID: source.CommitID(stamp), Added: int64(note.Added), Removed: int64(note.Removed)},
		Time:      time.UnixMicro(note.Time), Author: note.Author, Message: note.Message,
	}, nil
}

// CompileNotes returns the holder's side of NotesProgram.
func CompileNotes(arguments []byte) (shard.Program, error) {
	var after, upTo, each uint64
	if _, ok := takeNumbers(arguments, &after, &upTo, &each); !ok {
		return nil, errMalformedProgram
	}
	return overBuckets(func(r *shard.Reading, bucket uint64) {
		listed, start := uint64(0), len(r.Output)
		peekNotes(r, bucket, after, upTo, func(stamp uint64, note []byte) bool {
			if listed >= min(each, maxBucketNotes) || len(r.Output)-start >= maxBucketBytes {
				note = nil
			}
			r.Output, listed = appendItem(r.Output, stamp, note), listed+1
			return note != nil
		})
	}), nil
}

func overBuckets(read func(r *shard.Reading, bucket uint64)) shard.Program {
	return func(r *shard.Reading) error {
		if r.At == 0 || r.Region.Lo[0] != keyspace.History {
			return errMalformedProgram
		}
		for bucket := range uint64(logkey.Buckets) {
			if len(r.Spans.Within(notesIn(bucket, 0, r.At))) > 0 {
				read(r, bucket)
			}
		}
		return nil
	}
}

func notesIn(bucket, after, upTo uint64) region.Span {
	return region.Span{Lo: logkey.NoteIn(bucket, upTo), Hi: logkey.NoteIn(bucket, after)}
}

// peekNotes visits a bucket's notes from upTo down to the one above after, until visit returns false.
func peekNotes(r *shard.Reading, bucket, after, upTo uint64, visit func(stamp uint64, note []byte) bool) {
	upTo, more := min(upTo, r.At), true
	if upTo <= after {
		return
	}
	for _, span := range r.Spans.Within(notesIn(bucket, after, upTo)) {
		r.PeekVersions(span, func(e store.Entry) bool {
			if stamp := logkey.StampOfNote(e.Key); stamp != 0 && len(e.Value) > 0 {
				more = visit(stamp, e.Value)
			}
			return more
		})
		if !more {
			return
		}
	}
}
