package store

import (
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// streamSyncs small syncs, each within streamGap of the last, are a stream of writes that someone waits for.
	streamSyncs = 8
	streamGap   = 50 * time.Millisecond
	// During one, a table's writer rests after each stint, for restFactor times as long, up to maxRest.
	stint      = 500 * time.Microsecond
	restFactor = 4
	maxRest    = 10 * time.Millisecond
	// Rests are paid for by the time in which no table was written for at least idleGap, of which maxCredit is kept.
	idleGap   = 100 * time.Millisecond
	maxCredit = 3 * time.Second
)

// pacer spreads out flushes and compactions, each of which would take a core from small writes for
// a tenth of a second or more. It spends only time that was idle, so it cannot cause a backlog.
type pacer struct {
	mu             sync.Mutex
	synced, worked time.Time
	syncs          int
	credit         time.Duration
}

func (p *pacer) noteSync(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now.Sub(p.synced) > streamGap {
		p.syncs = 0
	}
	p.synced, p.syncs = now, min(p.syncs+1, streamSyncs)
}

// restAfter returns how long to rest after some work that ends now.
func (p *pacer) restAfter(work time.Duration, now time.Time) (rest time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if idle := now.Add(-work).Sub(p.worked); idle >= idleGap {
		p.credit += min(idle, maxCredit-p.credit)
	}
	if p.syncs == streamSyncs && now.Sub(p.synced) <= streamGap {
		rest = min(restFactor*work, maxRest, p.credit)
	}
	p.worked, p.credit = now, p.credit-rest
	return rest
}

// tableFile is written by one goroutine, which works between its writes.
type tableFile struct {
	vfs.File
	pacer  *pacer
	rested time.Time
}

func (f *tableFile) Write(p []byte) (int, error) {
	if now := time.Now(); now.Sub(f.rested) >= stint {
		time.Sleep(f.pacer.restAfter(now.Sub(f.rested), now))
		f.rested = time.Now()
	}
	return f.File.Write(p)
}
