package history

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// The note of a small commit has the hashes of the subjects that it changed. So a few commits' changes can be
// found in those subjects' shards, however many other shards there are.

// SubjectsProgram starts the program of a Read that lists those hashes. The stamp after which they are wanted follows.
// Its output is the hashes, or else the one byte subjectsUnknown.
const SubjectsProgram = "\x07history-subjects"

const (
	subjectsUnknown = "?"
	// maxShardNotes is the most notes that one shard goes through, and maxSubjects the most hashes that are worth looking up.
	maxShardNotes, maxSubjects = 256, 256
)

var errUnknownSubjects = errors.New("the notes do not tell a few subjects")

// ChangedSubjects returns the keys, in the space S, of the subjects whose asserted quads have changed after one stamp and up to another.
// It covers every write that is not finished, and may leave out those that are. Once it has succeeded, no further commit can come between the two stamps.
// known is false if a note lacks its subjects, the subjects are too many, or the notes are gone or out of reach.
func ChangedSubjects(ctx context.Context, n *shard.Node, after, upTo uint64) (keys region.Set, known bool) {
	var wanted []region.Span
	for bucket := range uint64(logkey.Buckets) {
		// The read waits for the commits that are under way in the slots. A holder that pulls a slot must get its note too, even a later one.
		wanted = append(wanted, logkey.SlotsIn(bucket), notesIn(bucket, after, store.MaxStamp))
	}
	cursor := n.NewSnapshotAt(upTo).Read(program(SubjectsProgram, after), nil, region.Set{Spans: region.Union(wanted)})
	cursor.OnlyChangesAfter(after)
	var subjects []region.Span
	err := eachOutput(ctx, cursor, func(hashes []byte) error {
		if len(hashes)%logkey.NotedBytes != 0 || len(subjects)+len(hashes)/logkey.NotedBytes > maxSubjects {
			return errUnknownSubjects
		}
		for hash := range slices.Chunk(hashes, logkey.NotedBytes) {
			subjects = append(subjects, region.Prefix(append([]byte{keyspace.SPO}, hash...)))
		}
		return nil
	})
	return region.Set{Spans: region.Union(subjects)}, err == nil
}

// CompileSubjects returns the holder's side of SubjectsProgram.
func CompileSubjects(arguments []byte) (shard.Program, error) {
	var after uint64
	if _, ok := takeNumbers(arguments, &after); !ok {
		return nil, errMalformedProgram
	}
	return func(r *shard.Reading) error {
		if r.At == 0 || r.Region.Lo[0] != keyspace.History {
			return errMalformedProgram
		}
		// A shard that `recover` has made may lack notes, and its generation is a stamp of that time.
		known, notes := r.Floor <= after+1 && r.Generation <= after, 0
		for bucket := uint64(0); bucket < logkey.Buckets && known && r.ChangedAfter(after); bucket++ {
			for _, span := range r.Spans.Within(notesIn(bucket, after, r.At)) {
				r.PeekVersions(span, func(e store.Entry) bool {
					hashes, tells := subjectsIn(e.Value)
					r.Output, notes = append(r.Output, hashes...), notes+1
					known = known && tells && notes <= maxShardNotes
					return known
				})
			}
		}
		if !known {
			r.Output = []byte(subjectsUnknown)
		}
		return nil
	}, nil
}

// subjectsIn reads a note. An empty one is that of a commit which could not be counted.
func subjectsIn(encoded []byte) (hashes []byte, known bool) {
	var note protocol.CommitNote
	if len(encoded) == 0 || proto.Unmarshal(encoded, &note) != nil {
		return nil, false
	}
	return note.Subjects, logkey.HasAllSubjects(&note)
}
