package node

import (
	"context"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const measureEvery = time.Second

var quadSpaces = []byte{quadkey.SPO, quadkey.POS, quadkey.OSP, quadkey.Suffix, quadkey.CAN}

// diskUse is the size of a node's store.
type diskUse struct {
	// dir is empty for a store in memory.
	dir  string
	full atomic.Bool
}

func (d *diskUse) measure() (bytes int64) {
	if d.dir == "" {
		return 0
	}
	// Files come and go under the walk, so it passes over errors.
	_ = filepath.WalkDir(d.dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				bytes += info.Size()
			}
		}
		return nil
	})
	return bytes
}

func (n *Node) checkDisk() {
	used, limit := n.disk.measure(), n.config.DiskLimit
	full := used >= limit
	if n.disk.full.Swap(full) == full {
		return
	}
	n.network.SetFull(full)
	if full {
		n.config.Logger.Warn("at the limit on disk use: taking no more quads or shards", "used", used, "limit", limit)
	} else {
		n.config.Logger.Info("below the limit on disk use again", "used", used, "limit", limit)
	}
}

func (n *Node) watchDisk(life context.Context) {
	ticker := time.NewTicker(measureEvery)
	defer ticker.Stop()
	for {
		select {
		case <-life.Done():
			return
		case <-ticker.C:
			n.checkDisk()
		}
	}
}

// addsQuads leaves out tombstones and the swarm's own records, which a delete needs.
func addsQuads(parts []*protocol.Part) bool {
	batches, _ := shard.EntriesOf(parts) // the shard layer refuses those that are malformed
	for _, packed := range batches {
		for entry := store.Unpack(packed); entry.Next(); {
			if entry.Version.Live() && len(entry.Key) > 0 && slices.Contains(quadSpaces, entry.Key[0]) {
				return true
			}
		}
	}
	return false
}
