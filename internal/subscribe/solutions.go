package subscribe

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
)

// A chain keeps each solution that it has reported under the key of every seed that the solution grows from.
// It tells what has changed by comparing the solutions that grow from some seeds with those kept there.

const (
	// revisionBytes is the size at which a chain's step ends.
	revisionBytes = 2 << 20
	// maxSolutionBytes bounds all the copies that a chain keeps of one solution.
	maxSolutionBytes = 24 << 20
)

// keptSolutions visits some of the solutions kept, once for each seed, until visit fails.
type keptSolutions func(visit func(seed, identity match.Key, row []byte) error) error

// storedIn reads the solutions in some spans, as the steps taken so far have left them.
func (e *evaluation) storedIn(spans []region.Span) keptSolutions {
	return func(visit func(seed, identity match.Key, row []byte) error) error {
		var failure error
		err := e.Entries(e.life, region.Union(spans), func(entry mailbox.Entry) bool {
			if len(entry.Key) < 2*len(match.Key{}) {
				failure = errors.New("a stored solution has a malformed key")
				return false
			}
			keys := entry.Key[len(entry.Key)-2*len(match.Key{}):]
			failure = visit(match.Key(keys), match.Key(keys[len(match.Key{}):]), entry.Value)
			return failure == nil
		})
		return errors.Join(err, failure)
	}
}

func (e *evaluation) storedUnder(seeds []match.Seed) keptSolutions {
	prefix, spans := mailbox.ChainPrefix(e.Mailbox), make([]region.Span, len(seeds))
	for i, seed := range seeds {
		spans[i] = region.Prefix(append(prefix, seed.Key[:]...))
	}
	return e.storedIn(spans)
}

// loadedSolutions holds the rows kept under some seeds, by seed and then by identity.
type loadedSolutions map[match.Key]map[match.Key][]byte

func (e *evaluation) loadSolutions(seeds []match.Seed) (loadedSolutions, error) {
	loaded, size := make(loadedSolutions, len(seeds)), 0
	for _, seed := range seeds {
		loaded[seed.Key] = nil
	}
	return loaded, e.storedUnder(seeds)(func(seed, identity match.Key, row []byte) error {
		size += len(row) + entryBytes
		if size > maxReplayedBytes {
			return fmt.Errorf("%w: the changes concern more than %d MiB of solutions", match.ErrLimit, maxReplayedBytes>>20)
		}
		loaded.set(seed, identity, row)
		return nil
	})
}

// set removes the solution if row is nil. It ignores the seeds that have not been loaded.
func (l loadedSolutions) set(seed, identity match.Key, row []byte) {
	switch rows, isLoaded := l[seed]; {
	case !isLoaded, row == nil:
		delete(rows, identity)
	case rows == nil:
		l[seed] = map[match.Key][]byte{identity: row}
	default:
		rows[identity] = row
	}
}

func (l loadedSolutions) under(seeds []match.Seed) keptSolutions {
	return func(visit func(seed, identity match.Key, row []byte) error) error {
		for _, seed := range seeds {
			rows := l[seed.Key]
			for _, identity := range slices.SortedFunc(maps.Keys(rows), func(a, b match.Key) int { return bytes.Compare(a[:], b[:]) }) {
				if err := visit(seed.Key, identity, rows[identity]); err != nil {
					return err
				}
			}
		}
		return nil
	}
}

// breaksOf tells the seeds whose change can end a solution.
//
// At level 1 a quad whose write is under way shows in some indexes and not yet in others. If
// any other change could remove a solution, that could come, go and come again.
func breaksOf(seeds []match.Seed) func(seed match.Key) bool {
	breaks := map[match.Key]bool{}
	for _, seed := range seeds {
		if seed.Breaks {
			breaks[seed.Key] = true
		}
	}
	return func(seed match.Key) bool { return breaks[seed] }
}

// reconcile makes some kept solutions equal to the current ones, but removes only those under a seed that breaks.
func (e *evaluation) reconcile(each keptSolutions, current []match.Row, breaks func(seed match.Key) bool) error {
	holds := make(map[match.Key]bool, len(current))
	identities := make([]match.Key, len(current))
	for i, row := range current {
		identities[i] = e.rows.Identity(row)
		holds[identities[i]] = true
	}
	seen := map[match.Key]bool{}
	err := each(func(seed, identity match.Key, encoded []byte) error {
		if seen[identity] || !holds[identity] && !breaks(seed) {
			return nil
		}
		seen[identity] = true
		if holds[identity] {
			return nil
		}
		row, err := e.rows.DecodeRow(encoded)
		if err != nil {
			return err
		}
		return e.record(identity, row, false)
	})
	if err != nil {
		return err
	}
	for i, row := range current {
		if !seen[identities[i]] {
			seen[identities[i]] = true
			if err := e.record(identities[i], row, true); err != nil {
				return err
			}
		}
	}
	return nil
}

// record adds to the step that a solution has come or gone.
func (e *evaluation) record(identity match.Key, row match.Row, holds bool) error {
	var value []byte
	seeds := e.rows.SeedKeys(row)
	if holds {
		value = row.Encode()
		if len(value)*len(seeds) > maxSolutionBytes {
			return fmt.Errorf("%w: a solution's size times the number of patterns is over %d MiB", match.ErrLimit, maxSolutionBytes>>20)
		}
	}
	for _, seed := range seeds {
		key := slices.Concat(mailbox.ChainPrefix(e.Mailbox), seed[:], identity[:])
		e.step.Entries, e.step.Size = append(e.step.Entries, mailbox.Entry{Key: key, Value: value}), e.step.Size+len(key)+len(value)
		e.loaded.set(seed, identity, value)
	}
	if !e.silent {
		letter := solutionLetter(e.sub.interest.Notify, e.rows, row)
		letter.Removed, letter.Commit = !holds, e.commit
		e.step.Letters, e.step.Size = append(e.step.Letters, letter), e.step.Size+proto.Size(letter)
	}
	if e.step.Size < revisionBytes {
		return nil
	}
	return e.revise()
}
