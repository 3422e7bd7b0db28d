package segment

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

// Cache keeps segments, and so what they have decoded, within a number of bytes. It is safe for concurrent use.
//
// It drops at random, sparing once what has been used. Dropping the oldest would instead leave nothing for a query that
// goes round more data than fits. A segment's texts are many times the size of its columns, and most queries need
// only columns. So texts are dropped by themselves, and nearly always first while they take half the cache.
type Cache struct {
	limit int64

	mu       sync.RWMutex
	byNumber map[uint64]*Segment
	// segments has what each has decoded, other than texts.
	segments, texts pool
}

// One in segmentTurns of the attempts to drop something goes to the segments, however much the texts take.
const segmentTurns = 8

// pool is the things of one kind that a Cache keeps.
type pool struct {
	places []*place
	size   int64
}

// place is the state of something in a pool. The cache's lock guards all but used.
type place struct {
	segment *Segment
	// index is that in pool.places, if segment is set.
	index int
	size  int64
	used  atomic.Bool
}

func (p *place) use() {
	if !p.used.Load() {
		p.used.Store(true)
	}
}

func (p *pool) grow(at *place, s *Segment, bytes int) {
	if at.segment == nil {
		at.segment, at.index, p.places = s, len(p.places), append(p.places, at)
	}
	at.size, p.size = at.size+int64(bytes), p.size+int64(bytes)
}

func (p *pool) remove(at *place) {
	if at.segment == nil {
		return
	}
	last := len(p.places) - 1
	p.places[at.index] = p.places[last]
	p.places[last].index = at.index
	p.places[last], at.segment = nil, nil
	p.places, p.size = p.places[:last], p.size-at.size
}

// victim picks a place, and returns its segment unless it has been used since it was last picked.
func (p *pool) victim() *Segment {
	if at := p.places[rand.IntN(len(p.places))]; !at.used.Swap(false) {
		return at.segment
	}
	return nil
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
	if s != nil {
		s.place.use()
	}
	return s
}

// Add keeps a segment that has just been opened, under a number that no other will ever have.
func (c *Cache) Add(number uint64, s *Segment) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byNumber[number] == nil {
		s.cache, s.number, c.byNumber[number] = c, number, s
		c.segments.grow(&s.place, s, segmentOverhead+24*len(s.parts))
		c.trim()
	}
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
	return c.segments.size + c.texts.size
}

func (c *Cache) drop(s *Segment) {
	c.segments.remove(&s.place)
	c.texts.remove(&s.blocks.Load().place)
	delete(c.byNumber, s.number)
}

func (c *Cache) trim() {
	for c.segments.size+c.texts.size > c.limit {
		if c.texts.size <= c.limit/2 || rand.IntN(segmentTurns) == 0 {
			if s := c.segments.victim(); s != nil {
				c.drop(s)
			}
		} else if s := c.texts.victim(); s != nil {
			c.texts.remove(&s.blocks.Swap(s.newBlocks()).place)
		}
	}
}

// grow counts bytes that a segment has decoded against its cache, if it is in one. They are texts of some blocks, unless that is nil.
func (s *Segment) grow(bytes int, of *blocks) {
	c := s.cache
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case s.place.segment == nil:
	case of == nil:
		c.segments.grow(&s.place, s, bytes)
	case of == s.blocks.Load():
		c.texts.grow(&of.place, s, bytes)
	}
	c.trim()
}
