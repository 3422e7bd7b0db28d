package member

import (
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

// closeStarts is how near two uptimes must be for the starts to decide between
// them. It is well above the time that a heartbeat takes to arrive.
const closeStarts = 5 * time.Second

// StartedAfter reports whether this node was started after a twin: another
// process with its identity. It never holds for both. Uptimes decide if they can,
// since starts come from two clocks. A heartbeat's delay only makes the twin look younger.
func (t *Table) StartedAfter(twin *protocol.Heartbeat) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	own, other := t.uptime(), twin.UptimeMillis
	if other == 0 || max(own, other)-min(own, other) <= uint64(closeStarts.Milliseconds()) {
		return t.entries[t.self].beat.Start > twin.Start
	}
	return own < other
}

// uptime is in milliseconds, and never 0, which stands for a version that does not tell.
func (t *Table) uptime() uint64 { return uint64(max(1, t.now().Sub(t.began).Milliseconds())) }
