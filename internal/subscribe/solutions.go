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
	"github.com/triplemesh/triplemesh/protocol"
)

// A chain keeps each solution that it has reported under the key of every seed that the solution grows from.
// It tells what has changed by comparing the solutions that grow from some seeds with those kept there.

const (
	// revisionBytes is the size at which a chain's step ends. From half of that on, it ends between two findings.
	revisionBytes = 2 << 20
	// maxSolutionBytes bounds all the copies that a chain keeps of one solution.
	maxSolutionBytes = 24 << 20
)

// apply makes the solutions kept equal to some findings, which are in the order of their commits and leave none out.
func (e *evaluation) apply(findings []finding) error {
	defer func() { e.loaded = nil }()
	for i, found := range findings {
		e.commit, e.followed = found.commit, max(e.followed+1, found.commit)-1
		// A read of the solutions kept does not see the step in hand.
		if reads := e.loaded == nil || found.kind == protocol.ChainFinding_KIND_WHOLE; reads && e.step.Size > 0 || e.step.Size >= revisionBytes/2 {
			if err := e.revise(); err != nil {
				return err
			}
		}
		if i == 0 && len(findings) > 1 {
			if err := e.loadAround(findings); err != nil {
				return err
			}
		}
		if err := e.tellOfLimit(e.applyOne(found)); err != nil {
			return err
		}
	}
	return nil
}

func (e *evaluation) applyOne(found finding) error {
	kept := e.loaded.under(found.seeds)
	if e.loaded == nil {
		kept = e.storedUnder(found.seeds)
	}
	switch {
	case found.limit != "":
		e.tellOfLoss(found.limit)
		return nil
	case found.kind == protocol.ChainFinding_KIND_WHOLE:
		return e.reconcileAll(found.rows)
	case found.kind == protocol.ChainFinding_KIND_DIFFERENCES:
		var counted []match.Row
		err := kept(func(_, _ match.Key, encoded []byte) error {
			row, err := e.rows.DecodeRow(encoded)
			counted = append(counted, row)
			return err
		})
		if err != nil {
			return err
		}
		found.rows = e.live.AddUp(counted, found.rows)
	}
	return e.reconcile(kept, found.rows, breaksOf(found.seeds))
}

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

// loadAround reads in one round trip the solutions kept under the seeds of some findings, unless they are too many.
func (e *evaluation) loadAround(findings []finding) error {
	var seeds []match.Seed
	loaded, size := loadedSolutions{}, 0
	for _, found := range findings {
		for _, seed := range found.seeds {
			seeds, loaded[seed.Key] = append(seeds, seed), nil
		}
	}
	err := e.storedUnder(seeds)(func(seed, identity match.Key, row []byte) error {
		size += len(row) + entryBytes
		if size > maxReplayedBytes {
			return match.ErrLimit
		}
		loaded.set(seed, identity, row)
		return nil
	})
	if errors.Is(err, match.ErrLimit) {
		return nil
	}
	e.loaded = loaded
	return err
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

// reconcileAll makes all the solutions kept equal to the current ones.
func (e *evaluation) reconcileAll(current []match.Row) error {
	return e.reconcile(e.storedIn([]region.Span{region.Prefix(mailbox.ChainPrefix(e.Mailbox))}), current, func(match.Key) bool { return true })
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
