package segment

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

// Cache keeps segments, and so what they have decoded, within a number of bytes. It is safe for concurrent use.
//
// It drops segments at random, sparing once those that have been used. Dropping the oldest would
// instead leave nothing for a query that goes round more data than fits.
type Cache struct {
	limit int64

	mu       sync.RWMutex
	byNumber map[uint64]*Segment
	all      []*Segment
	size     int64
}

// place is a segment's state in a Cache. The cache's lock guards all but used.
type place struct {
	cache  *Cache
	number uint64
	// index is that in Cache.all, or -1 once the segment has been dropped.
	index int
	size  int64
	used  atomic.Bool
}

// segmentOverhead is about what a Segment takes before it has decoded anything.
const segmentOverhead = 1 << 10

// NewCache returns an empty cache.
func NewCache(limit int64) *Cache { return &Cache{limit: limit, byNumber: map[uint64]*Segment{}} }

// Get returns the segment with a number, or nil.
func (c *Cache) Get(number uint64) *Segment {
	c.mu.RLock()
	s := c.byNumber[number]
	c.mu.RUnlock()
	if s != nil && !s.place.used.Load() {
		s.place.used.Store(true)
	}
	return s
}

// Add keeps a segment that has just been opened, under a number that no other will ever have.
func (c *Cache) Add(number uint64, s *Segment) {
	c.mu.Lock()
	if c.byNumber[number] == nil {
		s.place.cache, s.place.number, s.place.index = c, number, len(c.all)
		c.byNumber[number], c.all = s, append(c.all, s)
	}
	c.mu.Unlock()
	s.grow(segmentOverhead + 24*len(s.parts))
}

// Drop forgets a segment, if it is there. Its readers go on.
func (c *Cache) Drop(number uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.byNumber[number]; s != nil {
		c.drop(s)
	}
}

// Size returns the bytes that are kept.
func (c *Cache) Size() int64 {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.size
}

func (c *Cache) drop(s *Segment) {
	last := len(c.all) - 1
	c.all[s.place.index] = c.all[last]
	c.all[last].place.index = s.place.index
	c.all[last], s.place.index = nil, -1
	c.all, c.size = c.all[:last], c.size-s.place.size
	delete(c.byNumber, s.place.number)
}

// grow counts bytes that a segment has decoded against its cache, if it is in one.
func (s *Segment) grow(bytes int) {
	c := s.place.cache
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.place.index < 0 {
		return
	}
	s.place.size, c.size = s.place.size+int64(bytes), c.size+int64(bytes)
	for c.size > c.limit {
		if victim := c.all[rand.IntN(len(c.all))]; !victim.place.used.Swap(false) {
			c.drop(victim)
		}
	}
}
