package fitness

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// A store that has gone back in time has forgotten what it acknowledged, and must not vote.
// So each store counts its syncs, and remembers which run of its node made each. Calls and
// replies tell that age, the other side remembers it, and shows it back from then on. A store
// that is shown an age which is not in its history is a backup, or the twin of another.
//
// An age is told only once it is durable, so a crash never takes one back.
const (
	runsRecord  = "age/runs"
	syncsRecord = "age/syncs"
	SeenRecords = "age/seen/"
	// maxRuns bounds the runs that a store remembers. It takes any age before them for its own.
	maxRuns = 1024
	// timedSyncs is how many of its latest syncs a run remembers the times of.
	timedSyncs = 1 << 14
	// maxSeen bounds the stores whose ages a node remembers.
	maxSeen = 4096
)

// storeRun is one run of a node: the syncs from First up to the next run's.
type storeRun struct{ First, ID uint64 }

// ages is the history of this node's store, and the latest ages seen of others.
type ages struct {
	// saving orders the writing of the records. Take it before mu, which is never held while the store works.
	saving sync.Mutex
	mu     sync.Mutex
	// runs is empty for a store that does not outlast its node.
	runs []storeRun
	// begun counts the syncs that have begun, and own is the age at the last that has ended.
	begun uint64
	own   *protocol.Age
	// times is a ring, by the sync's number.
	times []uint64

	seen map[uint64]*sighting
	// sightings counts the changes to seen, and unsaved are the stores whose records are behind.
	sightings uint64
	unsaved   []uint64
}

type sighting struct {
	age *protocol.Age
	// order tells which sighting is the stalest.
	order uint64
}

// LoadAges begins a run.
func (g *Guard) LoadAges() error {
	a := &g.ages
	a.seen = map[uint64]*sighting{}
	if g.ephemeral {
		return nil
	}
	runs, errRuns := g.store.Record(runsRecord)
	syncs, errSyncs := g.store.Record(syncsRecord)
	seen, errSeen := g.store.Records(SeenRecords)
	if err := errors.Join(errRuns, errSyncs, errSeen); err != nil {
		return err
	}
	for _, r := range seen {
		age := &protocol.Age{}
		if err := record.Unmarshal(r, age); err != nil {
			return err
		}
		a.seen[age.Store] = &sighting{age: age}
	}
	if len(syncs) == 8 {
		a.begun = binary.BigEndian.Uint64(syncs)
	}
	a.times = make([]uint64, timedSyncs)
	a.runs = make([]storeRun, len(runs)/binary.Size(storeRun{}))
	if _, err := binary.Decode(runs, binary.BigEndian, a.runs); err != nil {
		return fmt.Errorf("record %s: %w", runsRecord, err)
	}
	a.runs = append(a.runs[max(0, len(a.runs)+1-maxRuns):], storeRun{a.begun + 1, g.Boot})
	runs, err := binary.Append(nil, binary.BigEndian, a.runs)
	if err != nil {
		return err
	}
	return g.Persist(store.Record{Name: runsRecord, Value: runs})
}

// Sync makes every change to the store durable, and the store older. Whatever is
// acknowledged to others must pass through it.
func (g *Guard) Sync() error {
	if g.ephemeral {
		return g.store.Sync()
	}
	a := &g.ages
	a.saving.Lock()
	age := a.begin(g.Self.Incarnation, g.Boot, g.Runtime.Now())
	err := g.store.SetRecords(append(a.takeUnsaved(), store.Record{Name: syncsRecord, Value: binary.BigEndian.AppendUint64(nil, age.Syncs)})...)
	a.saving.Unlock()
	err = cmp.Or(err, g.store.Sync())
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if age.Syncs > a.own.GetSyncs() {
		a.own = age
	}
	return nil
}

// begin returns the age that the store will have after the next sync.
func (a *ages) begin(store, run uint64, now time.Time) *protocol.Age {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.begun++
	age := &protocol.Age{Store: store, Run: run, Syncs: a.begun, Time: uint64(now.UnixNano())}
	a.times[age.Syncs%timedSyncs] = age.Time
	return age
}

// SaveSightings does not make the store older, or two idle nodes would keep each other syncing.
func (g *Guard) SaveSightings() error {
	a := &g.ages
	a.saving.Lock()
	records := a.takeUnsaved()
	err := g.store.SetRecords(records...)
	a.saving.Unlock()
	if err != nil || len(records) == 0 {
		return err
	}
	return g.store.Sync()
}

func (a *ages) takeUnsaved() (records []store.Record) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, incarnation := range a.unsaved {
		if s := a.seen[incarnation]; s != nil {
			records = append(records, record.Of(SeenRecords, incarnation, s.age))
		} else {
			records = append(records, store.Record{Name: record.Name(SeenRecords, incarnation)})
		}
	}
	a.unsaved = a.unsaved[:0]
	return records
}

// Age returns that of this node's store.
func (g *Guard) Age() *protocol.Age {
	g.ages.mu.Lock()
	defer g.ages.mu.Unlock()
	return g.ages.own
}

// Seen returns the latest age at which this node has seen a store, or nil.
func (g *Guard) Seen(store uint64) *protocol.Age {
	_, seen := g.Ages(store)
	return seen
}

// Ages returns this store's age, and the latest seen of another. Either may be nil.
// The own age stays untold until the members have been asked, so that a twin which is turned away leaves no trace.
func (g *Guard) Ages(other uint64) (own, seen *protocol.Age) {
	a := &g.ages
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.seen[other]; s != nil {
		seen = s.age
	}
	if g.telling.Load() {
		own = a.own
	}
	return own, seen
}

// disowns says why an age that another node has seen of this store cannot be its own, or returns "".
func (a *ages) disowns(seen *protocol.Age) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.own == nil || seen.GetStore() != a.own.Store {
		return ""
	}
	next, _ := slices.BinarySearchFunc(a.runs, seen.Syncs+1, func(r storeRun, syncs uint64) int { return cmp.Compare(r.First, syncs) })
	switch {
	case seen.Syncs > a.own.Syncs:
		return fmt.Sprintf("it has been synced %d times, and a member has seen it at %d", a.own.Syncs, seen.Syncs)
	case next > 0 && a.runs[next-1].ID != seen.Run:
		return "a member has seen it in a run of which it knows nothing"
	case seen.Run == a.own.Run && a.begun-seen.Syncs < timedSyncs && a.times[seen.Syncs%timedSyncs] != seen.Time:
		return "a member has seen it make a sync that it made at another time"
	}
	return ""
}

// CheckOwnAge ends this store's service if another node has seen it at an age that it never had.
func (g *Guard) CheckOwnAge(seen *protocol.Age) error {
	if why := g.ages.disowns(seen); why != "" {
		return g.Condemn(RolledBack, why)
	}
	return nil
}

// See remembers another store's age, and reports whether it could. An age from another run than
// the last seen may be a backup's, so it counts only if the store has found that one, as owned, in its history.
func (g *Guard) See(age, owned *protocol.Age) bool {
	if age == nil {
		return true
	}
	a := &g.ages
	a.mu.Lock()
	defer a.mu.Unlock()
	last := a.seen[age.Store]
	switch {
	case last == nil:
		a.forgetStalest()
	case last.age.Run != age.Run && !proto.Equal(last.age, owned):
		return false
	case age.Syncs <= last.age.Syncs:
		return true
	}
	a.sightings++
	a.seen[age.Store] = &sighting{age, a.sightings}
	if !slices.Contains(a.unsaved, age.Store) {
		a.unsaved = append(a.unsaved, age.Store)
		if len(a.unsaved) == 1 {
			g.sighted.Ring()
		}
	}
	return true
}

// forgetStalest forgets the stalest sighting once there are too many. It needs the lock.
func (a *ages) forgetStalest() {
	if len(a.seen) < maxSeen {
		return
	}
	var stalest *sighting
	for _, s := range a.seen {
		if stalest == nil || cmp.Or(cmp.Compare(s.order, stalest.order), cmp.Compare(s.age.Store, stalest.age.Store)) < 0 {
			stalest = s
		}
	}
	delete(a.seen, stalest.age.Store)
	a.unsaved = append(a.unsaved, stalest.age.Store)
}

var errCallerBehind = errors.New("it has seen the caller's store at a later age")

// CompareAges does for a call what the two ages in it ask for.
func (g *Guard) CompareAges(req *protocol.Request) error {
	if err := g.CheckOwnAge(req.Seen); err != nil || g.See(req.Age, req.Owned) {
		return err
	}
	// The call is late, or comes from a backup. Either way it should change nothing.
	if req.Age.Syncs <= g.Seen(req.Age.Store).GetSyncs() {
		return errCallerBehind
	}
	return nil
}
