package fitness

import (
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

const (
	// scrubBytes are read in each scrubPause: 8 MiB a second.
	scrubBytes = 1 << 20
	scrubPause = 125 * time.Millisecond
	// The first scrub starts after scrubDelay. Each is followed by a rest of scrubRestFactor times its length, within bounds.
	scrubDelay                 = 5 * time.Second
	scrubRestFactor            = 100
	minScrubRest, maxScrubRest = time.Minute, 7 * 24 * time.Hour
)

// ScrubLoop reads the store over and over, so that damage is found while the other copies are sound.
func (g *Guard) ScrubLoop() {
	for rest := scrubDelay; run.Sleep(g.Life, g.Runtime, rest) == nil; {
		var unpaid int64
		var paused time.Duration
		err := g.store.Scrub(g.Life, func(bytes int64) error {
			unpaid += bytes
			pause := time.Duration(unpaid/scrubBytes) * scrubPause
			unpaid %= scrubBytes
			if pause == 0 {
				return nil
			}
			paused += pause
			return run.Sleep(g.Life, g.Runtime, pause)
		})
		if g.Fitness() != nil {
			return
		}
		g.LogTrouble("scrubbing the store", err)
		rest = min(max(scrubRestFactor*paused, minScrubRest), maxScrubRest)
	}
}
