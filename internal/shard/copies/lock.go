package copies

// Whoever changes a copy's entries or state first locks that copy. Two locks exclude each other if they have a copy in
// common, or copies that overlap. So changes to different keys go on side by side, which is all that the store asks for.
//
// A lock gets all its copies at once or none of them, so locks never wait in a circle, and nobody may ask for a second
// while holding one. Locks that exclude each other are granted in the order of asking, so none starves. The exception is a
// lock that waits for a scan: later ones pass it until the scan is over, or it would keep them waiting for keys that they do not need.

// purpose says how long a lock may be held.
type purpose int

const (
	// forChange is for work in proportion to one call.
	forChange purpose = iota
	// forScan is for work in proportion to a whole shard.
	forScan
)

// copyLock is a lock on some copies, held or asked for.
type copyLock struct {
	copies  []*Copy
	purpose purpose
	granted chan struct{}
}

// lockState is a copy's part in the locking. Table.mu alone guards it.
type lockState struct {
	// heldBy is nil unless the copy is locked.
	heldBy *copyLock
	// promisedIn is the last pass of grant in which a waiting lock was first in line for the copy.
	promisedIn uint64
}

// acquire returns once it has locked the copies, none of which is nil.
func (t *Table) acquire(p purpose, copies ...*Copy) *copyLock {
	lock := &copyLock{copies: copies, purpose: p, granted: make(chan struct{})}
	t.mu.Lock()
	t.waiting = append(t.waiting, lock)
	t.grant()
	t.mu.Unlock()
	<-lock.granted
	return lock
}

func (t *Table) release(lock *copyLock) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range lock.copies {
		c.heldBy = nil
	}
	t.grant()
}

// grant goes through the waiting locks in order, and grants those that nothing is in the way of. It needs mu.
func (t *Table) grant() {
	t.passes++
	left := t.waiting[:0]
	for _, lock := range t.waiting {
		blocked, byScan := t.obstacles(lock)
		for _, c := range lock.copies {
			if !blocked {
				c.heldBy = lock
			} else if !byScan {
				c.promisedIn = t.passes
			}
		}
		if blocked {
			left = append(left, lock)
		} else {
			close(lock.granted)
		}
	}
	clear(t.waiting[len(left):])
	t.waiting = left
}

// obstacles reports whether a lock must wait, and whether a scan is among the reasons. It needs mu.
func (t *Table) obstacles(lock *copyLock) (blocked, byScan bool) {
	consider := func(c *Copy) {
		blocked = blocked || c.heldBy != nil || c.promisedIn == t.passes
		byScan = byScan || c.heldBy != nil && c.heldBy.purpose == forScan
	}
	for _, c := range lock.copies {
		consider(c)
		for _, other := range c.overlaps {
			consider(other)
		}
	}
	return blocked, byScan
}
