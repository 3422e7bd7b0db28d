package e2e

const (
	// headroom is what a limit that has yet to be reached leaves above a store's tables.
	headroom = 384 << 10
	// bulkBytes is the size of each of the two markers in a write that is meant to fill a disk, and maxMarkerBytes bounds those that are meant not to fit.
	bulkBytes, maxMarkerBytes = 16 << 10, 8 << 20
)

// limitDisks takes one machine below what it holds, so that shards move, and then leaves only two without a limit, so that
// puts are refused. Two limits stay through the faults that follow. The other three machines can then hold every copy.
func (c *chaos) limitDisks(victims []*machine) {
	c.limited.Store(true)
	for _, m := range victims {
		if m.limit > 0 {
			m.limit = 0
			m.reboot()
		}
	}
	c.settle()

	crowded, observer := victims[0], victims[chaosNodes-1]
	shards := func() uint64 {
		held := observer.memberStatus(crowded.PeerID).Shards
		return held.DHT + held.CAN
	}
	before := shards()
	c.during("one node over its limit", c.machines, func() {
		// Half of a large store may be garbage, which the node reclaims before it hands anything over.
		crowded.rebootWithLimit(func(tables int64) int64 { return min(tables/2, headroom) })
		Eventually(c.t, func() bool {
			seen := observer.memberStatus(crowded.PeerID)
			return seen.Alive && seen.Full && shards() < before
		}, func() string { return "the node over its limit hands no shards over" })
	})
	c.settle()
	c.t.Logf("%s went from %d shards to %d", crowded.name, before, shards())

	c.during("three nodes with limits", c.machines, func() {
		for _, m := range victims[1:3] {
			m.rebootWithLimit(func(tables int64) int64 { return tables + headroom })
		}
		// A put that could fit waits while the history gives way, which the other clients keep adding to.
		c.write(observer, c.random, bulkBytes)
		refused := c.refusals.Load()
		Eventually(c.t, func() bool {
			c.write(observer, c.random, int(min(2*max(victims[1].limit, victims[2].limit), maxMarkerBytes)))
			return c.refusals.Load() > refused
		}, func() string { return "no put is refused" })
		c.hold()
	})
	victims[2].limit = 0
	victims[2].reboot()
	c.settle()
}

// rebootWithLimit derives the limit from the bytes in the stopped store's tables.
func (m *machine) rebootWithLimit(limit func(tables int64) int64) {
	m.Stop()
	var tables int64
	for _, table := range m.tables() {
		tables += sizeOf(table)
	}
	m.limit = limit(tables)
	m.boot()
}
