package store

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// pebbleFormat is the last with row blocks, which suit keys that share long prefixes.
const pebbleFormat = pebble.FormatFlushableIngestExcises

const (
	defaultCacheBytes = 32 << 20
	blockBytes        = 32 << 10
	// filterBits for each key spare a small write of new keys from reading blocks.
	filterBits = 8
)

// Options say where a store lives.
type Options struct {
	FS  vfs.FS
	Dir string
	// Incarnation, not 0, names the store if it is new.
	Incarnation uint64
	Logger      *slog.Logger
	// ReadOnly opens a store that exists without changing or locking any file. Every change fails.
	ReadOnly bool
	// Limit, unless 0, is the room in bytes that the store is meant to fit. It scales logs and tables, and is not enforced.
	Limit int64
	// CacheBytes, unless 0, is what the caches of blocks and of decoded segments may hold together. Compactions, unless 0, is how many may run at once.
	CacheBytes  int64
	Compactions int
	// SumKey, unless nil, returns what a live entry adds to a Tally's KeySums, from its key and that key's XXH64.
	SumKey func(key []byte, hash uint64) KeySums
	// Shapes are those of the spaces whose entries are folded into segments and keep a history. Their first bytes are below 128.
	Shapes []segment.Shape
	// SegmentEntries, unless 0, is the most that a segment is meant to have. The thresholds for folding follow it.
	SegmentEntries int
	// Fatal is called once, when a write to the log or a sync has failed, or Pebble cannot go on.
	// It should end the process. If it is nil, returns or panics, the store exits with status 1.
	Fatal func(error)
}

// share returns a fraction of the limit, between two bounds. With no limit it is the upper one.
func (o Options) share(divisor, least, most int64) int64 {
	if o.Limit <= 0 {
		return most
	}
	return min(max(o.Limit/divisor, least), most)
}

// blockCacheBytes is the smaller part, since the system's page cache holds the blocks too.
func (o Options) blockCacheBytes() int64 {
	size := cmp.Or(o.CacheBytes, defaultCacheBytes)
	return max(min(size/4, 64<<20), size/8)
}

func (o Options) segmentCacheBytes() int64 {
	return cmp.Or(o.CacheBytes, defaultCacheBytes) - o.blockCacheBytes()
}

// segmentEntries leaves room to finish a row.
func (o Options) segmentEntries() int {
	return min(cmp.Or(o.SegmentEntries, segment.MaxEntries), segment.MaxEntries*3/4)
}

// leastFolded is the fewest entries of a change that are worth a segment of their own.
func (o Options) leastFolded() int { return o.segmentEntries()/16 + 1 }

func (o Options) memtableBytes() int64 { return o.share(64, 256<<10, 16<<20) }

// maxTableBytes keeps compactions narrow, since each needs room for its inputs twice.
func (o Options) maxTableBytes() int64 { return o.share(128, 128<<10, math.MaxInt64) }

// topLevelBytes is the limit over a power of ten. Then each level of a full store is a tenth of the next.
// Otherwise Pebble makes the steps smaller, and up to a third of the store lies above what it replaces.
func (o Options) topLevelBytes() int64 {
	const most = 64 << 20
	if o.Limit <= 0 {
		return most
	}
	size := max(o.Limit/10, 1<<20)
	for size > most {
		size /= 10
	}
	return size
}

func (s *Store) pebbleOptions(o Options) *pebble.Options {
	options := &pebble.Options{
		FS:                          s.guard,
		ReadOnly:                    o.ReadOnly,
		FormatMajorVersion:          pebbleFormat,
		CacheSize:                   o.blockCacheBytes(),
		MemTableSize:                uint64(o.memtableBytes()),
		MemTableStopWritesThreshold: 4,
		L0StopWritesThreshold:       math.MaxInt32, // see backlog
		LBaseMaxBytes:               o.topLevelBytes(),
		MaxManifestFileSize:         o.share(256, 64<<10, 4<<20),
		Logger:                      logger{o.Logger, s.guard},
		EventListener:               s.listener(o.Logger),
	}
	options.Levels[0].BlockSize = blockBytes
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(filterBits)
	for level := range options.TargetFileSizes {
		options.TargetFileSizes[level] = min(8<<20<<level, o.maxTableBytes())
	}
	if o.Limit > 0 {
		options.Cleaner = logDeleter{}
	}
	options.CompactionConcurrencyRange = func() (lower, upper int) {
		switch {
		case s.Damage() != nil:
			return -1, -1 // none, since Pebble would retry the same compaction for ever; and it divides by this, so not 0
		case o.Limit > 0:
			return 1, 1 // each needs room for its inputs twice
		}
		return 1, max(1, o.Compactions)
	}
	// A flush that placed ingested tables would read other tables, and at a damaged one it could never end.
	options.Experimental.DisableIngestAsFlushable = func() bool { return true }
	options.EnsureDefaults()
	return options
}

func (s *Store) listener(log *slog.Logger) *pebble.EventListener {
	return &pebble.EventListener{
		DataCorruption: func(info pebble.DataCorruptionInfo) { _ = s.damage.note(damaged(info.Path, info.Details)) },
		BackgroundError: func(err error) {
			if s.Damage() == nil {
				log.Error("the store's background work failed, and is tried again", "error", err)
			}
			select {
			case s.failures <- err:
			default:
			}
		},
		ManifestCreated: func(info pebble.ManifestCreateInfo) {
			if info.Err == nil {
				s.guard.must("writing", witnessName, s.guard.witness.manifestReplaced())
			}
		},
		FlushEnd:      func(pebble.FlushInfo) { s.backlog.grown.Add(1) },
		TableIngested: func(pebble.TableIngestInfo) { s.backlog.grown.Add(1) },
	}
}

// logDeleter deletes files, and keeps no flushed logs for reuse. Pebble's only switch for that is an
// unexported method of ArchiveCleaner, which lies one level deeper here so that its Clean is hidden.
type logDeleter struct {
	pebble.DeleteCleaner
	noReuse
}

type noReuse struct{ pebble.ArchiveCleaner }

type logger struct {
	log   *slog.Logger
	guard *guard
}

func (l logger) Infof(format string, args ...any)  { l.log.Debug(fmt.Sprintf(format, args...)) }
func (l logger) Errorf(format string, args ...any) { l.log.Error(fmt.Sprintf(format, args...)) }
func (l logger) Fatalf(format string, args ...any) { l.guard.fatal(fmt.Errorf(format, args...)) }
