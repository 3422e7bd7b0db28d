package store

import (
	"testing"
	"time"
)

// restsDuring plays a table's writer for some time of work, beside a sync at every gap, and returns its rests in all.
func restsDuring(p *pacer, now *time.Time, work, gap time.Duration) (rests time.Duration) {
	for synced := *now; work > 0; work -= stint {
		for *now = now.Add(stint); !synced.After(*now); synced = synced.Add(gap) {
			p.noteSync(synced)
		}
		rest := p.restAfter(stint, *now)
		*now, rests = now.Add(rest), rests+rest
	}
	return rests
}

func TestTablesGiveWayOnlyToAStreamOfSyncs(t *testing.T) {
	const flush = 200 * time.Millisecond
	now := time.Unix(1e9, 0)
	if rests := restsDuring(&pacer{}, &now, flush, 2*streamGap); rests != 0 {
		t.Errorf("beside a sync now and then, a flush rests for %v", rests)
	}
	if rests := restsDuring(&pacer{}, &now, flush, time.Millisecond); rests < 3*flush || rests > restFactor*flush {
		t.Errorf("beside a stream of syncs, a flush of %v rests for %v", flush, rests)
	}
}

func TestRestsSpendOnlyIdleTime(t *testing.T) {
	p, now := &pacer{}, time.Unix(1e9, 0)
	if rests := restsDuring(p, &now, time.Minute, time.Millisecond); rests != maxCredit {
		t.Errorf("a minute of compactions rests for %v, want %v", rests, maxCredit)
	}
	now = now.Add(time.Second)
	if rests := restsDuring(p, &now, time.Minute, time.Millisecond); rests != time.Second {
		t.Errorf("after an idle second, compactions rest for %v", rests)
	}
}
