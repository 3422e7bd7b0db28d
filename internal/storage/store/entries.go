package store

import "sync"

// entryList holds copies of entries, in the order in which they were added.
type entryList struct {
	bytes []byte
	items []listed
}

type listed struct {
	keyEnd, valueEnd uint32
	version          Version
	// forgotten says that the key is to have no entry.
	forgotten bool
}

var entryLists = sync.Pool{New: func() any { return new(entryList) }}

func newEntryList() *entryList { return entryLists.Get().(*entryList) }

func (l *entryList) recycle() {
	l.clear()
	entryLists.Put(l)
}

func (l *entryList) clear()   { l.bytes, l.items = l.bytes[:0], l.items[:0] }
func (l *entryList) len() int { return len(l.items) }

func (l *entryList) add(e Entry, forgotten bool) {
	keyEnd := len(l.bytes) + len(e.Key)
	l.bytes = append(append(l.bytes, e.Key...), e.Value...)
	l.items = append(l.items, listed{uint32(keyEnd), uint32(len(l.bytes)), e.Version, forgotten})
}

func (l *entryList) at(i int) Entry {
	item, start := l.items[i], uint32(0)
	if i > 0 {
		start = l.items[i-1].valueEnd
	}
	return Entry{l.bytes[start:item.keyEnd:item.keyEnd], item.version, l.bytes[item.keyEnd:item.valueEnd]}
}

func (l *entryList) lastKey() []byte { return l.at(l.len() - 1).Key }
