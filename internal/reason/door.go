package reason

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// In a round, each conclusion has one exit door, the worker that its hash names, which alone stores it.
// Conclusions wait where they were drawn. When too many do, the worker acts as a sub-exit door and sends them straight there.

// These are in bytes, as weightOf counts them.
const (
	// A worker is a sub-exit door from when upperLeaving wait until lowerLeaving do.
	upperLeaving = 4 << 20
	lowerLeaving = 512 << 10
	// doorBatch is how much a door gathers for one write.
	doorBatch = 8 << 20
	// doorMemory is how much a door remembers before it starts afresh.
	doorMemory = 64 << 20
)

const (
	// maxDoorWrites bounds a door's writes under way. Further calls wait, which slows their senders.
	maxDoorWrites = 2
	doorPatience  = time.Minute
)

var errDoorStuck = errors.New("its conclusions have not been stored within a minute")

// weightOf is about what a triple takes in a map.
func weightOf(t rules.Triple) int { return sizeOf(t) + 64 }

// leaving holds conclusions on their way to their doors.
type leaving struct {
	byDoor [][]rules.Triple
	weight int
}

func (w *worker) doorOf(t rules.Triple) int {
	var hash uint64
	for _, term := range t {
		hash = 31*hash + xxhash.Sum64String(string(term))
	}
	return int(hash % uint64(len(w.peers)))
}

func (w *worker) conclude(t rules.Triple) error {
	to := w.doorOf(t)
	w.leaving.byDoor[to] = append(w.leaving.byDoor[to], t)
	w.leaving.weight += weightOf(t)
	if w.leaving.weight < upperLeaving {
		return nil
	}
	return w.relieve(lowerLeaving)
}

// relieve sends the longest queues to their doors until at most so much waits.
func (w *worker) relieve(weight int) error {
	for w.leaving.weight > weight {
		longest := 0
		for to, queue := range w.leaving.byDoor {
			if len(queue) > len(w.leaving.byDoor[longest]) {
				longest = to
			}
		}
		if err := w.sendToDoor(longest); err != nil {
			return err
		}
	}
	return nil
}

func (w *worker) sendToDoor(to int) error {
	queue := w.leaving.byDoor[to]
	if len(queue) == 0 {
		return nil
	}
	w.leaving.byDoor[to] = nil
	for _, t := range queue {
		w.leaving.weight -= weightOf(t)
	}
	exit := &protocol.Exit{Triples: packTriples(queue), Known: w.step.Next}
	_, err := w.call(w.ctx, w.peers[to], &protocol.Reason{Attempt: w.attempt, Op: &protocol.Reason_Exit{Exit: exit}})
	return err
}

// door is where conclusions leave for the store.
type door struct {
	// seen holds whole triples, so it never takes a new one for a duplicate.
	seen       map[rules.Triple]struct{}
	seenWeight int
	waiting    []rules.Triple
	weight     int
	known      *protocol.Frontier
	writes     int
	// failure stays, since the triples of a failed write have been seen.
	failure error
}

func (w *worker) serveExit(exit *protocol.Exit) error {
	triples, err := unpackTriples(exit.GetTriples())
	if err != nil {
		return err
	}
	if err := w.awaitWrites(maxDoorWrites - 1); err != nil {
		return err
	}
	d := &w.door
	w.update(func() {
		if d.seen == nil || d.seenWeight >= doorMemory {
			d.seen, d.seenWeight = map[rules.Triple]struct{}{}, 0
		}
		if exit.GetKnown().GetInferred() >= d.known.GetInferred() {
			d.known = exit.GetKnown()
		}
		w.reply.Effort.Derived += uint64(len(triples))
		for _, t := range triples {
			if _, seen := d.seen[t]; !seen {
				d.seen[t], d.waiting = struct{}{}, append(d.waiting, t)
				d.seenWeight, d.weight = d.seenWeight+weightOf(t), d.weight+weightOf(t)
			}
		}
	})
	return w.storeWaiting(doorBatch)
}

// awaitWrites waits until the door has at most so many writes under way, and returns its failure.
func (w *worker) awaitWrites(most int) error {
	var failure error
	err := w.await(w.ctx, doorPatience, func() bool {
		failure = w.door.failure
		if failure == nil && w.door.writes > most {
			failure = errDoorStuck
			return false
		}
		return true
	})
	return cmp.Or(err, failure)
}

// emptyDoor returns once all that has come to the door is in the store.
func (w *worker) emptyDoor() error { return cmp.Or(w.storeWaiting(1), w.awaitWrites(0)) }

// storeWaiting stores the conclusions at the door, if they weigh at least so much.
func (w *worker) storeWaiting(least int) error {
	d := &w.door
	var triples []rules.Triple
	var known *protocol.Frontier
	w.update(func() {
		if d.weight >= least {
			triples, known, d.waiting, d.weight = d.waiting, d.known, nil, 0
			d.writes++
		}
	})
	if triples == nil {
		return nil
	}
	stored, err := w.store(triples, known)
	w.update(func() {
		d.writes, d.failure = d.writes-1, cmp.Or(d.failure, err)
		w.reply.Effort.Stored += uint64(stored)
	})
	return err
}

// store writes the triples that the unnamed graph did not show at a frontier.
func (w *worker) store(triples []rules.Triple, known *protocol.Frontier) (int, error) {
	shown := w.factsIn(window(w.epoch, nil, known))
	shown.graphs = source.Graphs{Only: []rdf.Term{"", quadkey.InferredGraph}}
	var present rules.Set
	if err := shown.Match(triples, func(t rules.Triple) error { present.Add(t); return nil }); err != nil {
		return 0, err
	}
	quads := slices.Grow([]rdf.Quad(nil), len(triples)-len(present.Triples()))
	for _, t := range triples {
		if !present.Has(t) {
			quads = append(quads, quadOf(t))
		}
	}
	if err := w.write(known, func(write source.Write) error { return write.Put(w.ctx, quads) }); err != nil {
		return 0, err
	}
	return len(quads), nil
}
