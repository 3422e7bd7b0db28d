package history

import (
	"bytes"
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard"
)

// SearchProgram starts the program of a Read that finds the first commit within some times. Three numbers follow: the stamp after
// which to look, and the times after which and up to which. Its output has items as that of NotesProgram does. One with no note gives the floor.
const SearchProgram = "\x07history-search"

const (
	// searchRun is how many notes in a row must be too early before a search takes all those below them to be.
	// Times rise with stamps only as far as the members' wall clocks agree.
	searchRun = 64
	// maxSkew is how far ahead a note's time may be and still count.
	maxSkew = day
)

// firstAfter returns the first commit above the horizon that is later than a time, or one with the stamp 0. It also returns the highest floor of the notes.
func (p *Past) firstAfter(ctx context.Context, at time.Time) (first Commit, floor uint64, err error) {
	search := program(SearchProgram, p.Horizon, uint64(max(at.UnixMicro(), 0)), uint64(p.shards.Runtime.Now().Add(maxSkew).UnixMicro()))
	err = eachOutput(ctx, p.shards.NewSnapshotAt(p.Present).Read(search, nil, allNotes()), func(output []byte) error {
		return eachItem(output, func(stamp uint64, note []byte) (err error) {
			if len(note) == 0 {
				floor = max(floor, stamp)
			} else if first.ID == 0 || stamp < uint64(first.ID) {
				first, err = decodeNote(stamp, note)
			}
			return err
		})
	})
	return first, floor, err
}

// CompileSearch returns the holder's side of SearchProgram. It bisects the stamps of each bucket.
func CompileSearch(arguments []byte) (shard.Program, error) {
	var after, from, to uint64
	if _, ok := takeNumbers(arguments, &after, &from, &to); !ok {
		return nil, errMalformedProgram
	}
	return overBuckets(func(r *shard.Reading, bucket uint64) {
		r.Output = appendItem(r.Output, r.Floor, nil)
		var first uint64
		var found []byte
		// What is still to be searched is above low and up to high.
		for low, high, probe := after, r.At, r.At; low < high; probe = high - (high-low)/2 {
			seen, before := 0, first
			peekNotes(r, bucket, low, probe, func(stamp uint64, note []byte) bool {
				c, err := decodeNote(stamp, note)
				if at := uint64(c.Time.UnixMicro()); err == nil && at > from && at <= to {
					first, found = stamp, bytes.Clone(note)
				}
				seen++
				return seen < searchRun
			})
			switch {
			case first == before:
				low = probe
			case seen < searchRun:
				low = high
			default:
				high = first - 1
			}
		}
		if first != 0 {
			r.Output = appendItem(r.Output, first, found)
		}
	}), nil
}
