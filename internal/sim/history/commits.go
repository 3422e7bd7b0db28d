package history

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Look is the complete answer to one request.
type Look struct {
	// Request has one triple pattern, and no limit.
	Request source.Request
	// Quads is the answer, unless Counted says that only their number was asked for.
	Quads   []rdf.Quad
	Counted bool
	Count   int64
}

func (l Look) selects(q rdf.Quad) bool { return l.Request.Triples[0].Matches(q) && l.Request.Admits(q) }

// Freshness says which of the writes that were acknowledged before a read began it must see.
type Freshness int

const (
	// AllWrites is for a confirmed snapshot.
	AllWrites Freshness = iota
	// WritesToItsQuads is for a hurried one.
	WritesToItsQuads
	// NoWrites is for a read of an earlier commit.
	NoWrites
)

// Snapshot is a series of reads of one state.
type Snapshot struct {
	Start time.Duration
	At    source.CommitID
	Sees  Freshness
	Looks []Look
}

// Saw records a snapshot for Replay. One without a stamp is of level 1, and is left to Check.
func (h *History) Saw(s Snapshot) {
	if s.At != 0 {
		h.snapshots = append(h.snapshots, s)
	}
}

// Message returns what the write's commit must be described as, for Noted to know it.
func (w *Write) Message() string { return strconv.Itoa(w.number) }

// DependsOn records what a transaction has read.
func (w *Write) DependsOn(looks []Look) { w.looks = looks }

// Told records what the client heard of an acknowledged write.
func (w *Write) Told(c source.Committed) { w.told = c }

// Noted records a commit's note, as the swarm stores it. That gives a stamp to a write whose client heard none.
func (h *History) Noted(message string, c source.Committed) error { return h.note(message, c, true) }

// Uncounted is Noted for a commit that has been finished when it was too late to count its changes.
func (h *History) Uncounted(message string, id source.CommitID) error {
	return h.note(message, source.Committed{ID: id}, false)
}

func (h *History) note(message string, c source.Committed, counted bool) error {
	number, err := strconv.Atoi(message)
	if err != nil || number < 0 || number >= len(h.writes) {
		return fmt.Errorf("commit %v has the message %q, which no write had", c.ID, message)
	}
	w := h.writes[number]
	if w.noted.ID == 0 || w.uncounted && w.noted.ID == c.ID {
		w.noted, w.uncounted = c, !counted
	}
	if w.noted.ID != c.ID {
		return fmt.Errorf("%v has also committed as %v", w, c.ID)
	}
	return nil
}

func (w *Write) stamp() source.CommitID { return cmp.Or(w.told.ID, w.noted.ID) }

func (w *Write) String() string {
	return fmt.Sprintf("write %d (begun at %v, stamp %v)", w.number, w.start, w.stamp())
}

// Replay judges a settled swarm's past by promise 8. It applies the commits to a plain set in the order of their stamps.
// Each snapshot must equal the set at its stamp, and what a transaction has read must equal the set just before its commit.
func (h *History) Replay() error {
	commits, err := h.commits()
	if err != nil {
		return err
	}
	snapshots := slices.SortedStableFunc(slices.Values(h.snapshots), func(a, b Snapshot) int { return cmp.Compare(a.At, b.At) })
	store := h.firstState()
	for len(commits)+len(snapshots) > 0 && err == nil {
		if len(snapshots) == 0 || len(commits) > 0 && commits[0].stamp() <= snapshots[0].At {
			err = errors.Join(h.checkOrder(commits[0]), store.commit(commits[0]))
			commits = commits[1:]
			continue
		}
		s := snapshots[0]
		err = errors.Join(h.checkFreshness(s), store.compare(s.Looks))
		if err != nil {
			err = fmt.Errorf("the snapshot at %v, begun at %v: %w", s.At, s.Start, err)
		}
		snapshots = snapshots[1:]
	}
	if err != nil {
		return fmt.Errorf("promise 8: %w", err)
	}
	return nil
}

// commits returns the writes that have stamps, in their order.
func (h *History) commits() (commits []*Write, err error) {
	byStamp := map[source.CommitID]*Write{}
	for _, w := range h.writes {
		switch stamp := w.stamp(); {
		case stamp == 0 && !h.FromLevelOne && len(w.puts) > 0 && (w.queued || w.acked != never):
			return nil, fmt.Errorf("%v has committed without a stamp", w)
		case stamp == 0:
		case w.refused:
			return nil, fmt.Errorf("%v was refused, and has committed", w)
		case w.noted.ID != stamp:
			return nil, fmt.Errorf("%v is in the history as %v", w, w.noted.ID)
		case byStamp[stamp] != nil:
			return nil, fmt.Errorf("%v has the stamp of %v", w, byStamp[stamp])
		default:
			byStamp[stamp], commits = w, append(commits, w)
		}
	}
	slices.SortFunc(commits, func(a, b *Write) int { return cmp.Compare(a.stamp(), b.stamp()) })
	return commits, nil
}

// checkOrder looks for a write that was acknowledged before another began, and is ordered after it.
func (h *History) checkOrder(w *Write) error {
	for _, earlier := range h.writes {
		if earlier.acked < w.start && earlier.stamp() > w.stamp() {
			return fmt.Errorf("%v is ordered before %v, which was acknowledged at %v", w, earlier, earlier.acked)
		}
	}
	return nil
}

func (h *History) checkFreshness(s Snapshot) error {
	for _, w := range h.writes {
		if w.acked < s.Start && w.stamp() > s.At && (s.Sees == AllWrites || s.Sees == WritesToItsQuads && w.touches(s.Looks)) {
			return fmt.Errorf("it lacks %v, which was acknowledged at %v", w, w.acked)
		}
	}
	return nil
}

func (w *Write) touches(looks []Look) bool {
	for q := range w.puts {
		if slices.ContainsFunc(looks, func(l Look) bool { return l.selects(q) }) {
			return true
		}
	}
	return false
}
