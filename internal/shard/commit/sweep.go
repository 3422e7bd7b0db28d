package commit

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	sweepInterval = time.Second
	// silenceTime is how long a coordinator may be out of reach before its write is decided for it.
	silenceTime = 5 * time.Second
	// maxFinishing bounds the writes of others that a node finishes at once.
	maxFinishing = 128
)

// leftover is a write that still has entries in this node's copy of the log.
type leftover struct {
	key logkey.Key
	// earlier are the holders before this node, which get the first turns at the work.
	earlier []*protocol.Holder
}

func (co *Coordinator) leftovers() (found []*leftover, err error) {
	for _, c := range co.Table.In(meta.Live) {
		if meta.Space(c.Shard) != meta.LogSpace {
			continue
		}
		keys, err := co.Table.LoggedIn(c)
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			found = append(found, &leftover{key: key, earlier: c.Shard.Holders[:meta.HolderIndex(c.Shard, co.Self)]})
		}
	}
	return found, nil
}

// SweepLoop finishes or aborts the writes whose coordinators have stopped working on them.
func (co *Coordinator) SweepLoop() {
	vouched := map[string]time.Time{}
	for run.Sleep(co.Life, co.Runtime, sweepInterval) == nil {
		leftovers, err := co.leftovers()
		co.Guard.LogTrouble("reading the write log", err)
		now, before := co.Runtime.Now(), vouched
		vouched = make(map[string]time.Time, len(leftovers))
		times := make([]time.Time, len(leftovers))
		run.Each(co.Runtime, len(leftovers), 8, func(i int) {
			last, seen := before[string(leftovers[i].key)]
			times[i] = now
			if seen && !co.sweep(co.Life, leftovers[i], now.Sub(last)) {
				times[i] = last
			}
		})
		for i, l := range leftovers {
			vouched[string(l.key)] = times[i]
		}
	}
}

// sweep starts to finish a write, unless its coordinator or an earlier holder is at it, which it reports.
func (co *Coordinator) sweep(ctx context.Context, l *leftover, quiet time.Duration) (vouched bool) {
	turn := time.Duration(len(l.earlier)) * 2 * sweepInterval
	if quiet < turn || co.isActive(l.key) {
		return quiet >= turn
	}
	req := quorum.WritingOp(l.key)
	resp, err := co.Calls.Call(ctx, l.key.Coordinator(), req)
	if resp.GetYes() || err != nil && quiet < turn+silenceTime {
		return resp.GetYes()
	}
	for _, h := range l.earlier {
		if resp, _ := co.Calls.Call(ctx, h.Peer, req); resp.GetYes() {
			return true
		}
	}
	co.mu.Lock()
	defer co.mu.Unlock()
	if co.finishing < maxFinishing {
		co.finishing++
		co.active[l.key.ID()] = activity{}
		co.Runtime.Go(func() {
			if err := co.Finish(ctx, l.key); err != nil {
				co.Logger.Debug("a logged write cannot be finished yet", "error", err)
			}
			co.mu.Lock()
			defer co.mu.Unlock()
			co.finishing--
			delete(co.active, l.key.ID())
		})
	}
	return false
}

// Finish decides a write that may have been left undecided, and delivers it if it was committed. key is what the write's Deciding was given.
func (co *Coordinator) Finish(ctx context.Context, key []byte) error {
	_, err := co.finish(ctx, key)
	return err
}

func (co *Coordinator) finish(ctx context.Context, key logkey.Key) (verdict, error) {
	v, err := co.settle(ctx, key)
	switch {
	case err != nil || v.record == nil || !v.committed():
	case len(v.record.Adopted) > 0:
		v.note, err = co.finishAdopted(ctx, v.record.Adopted)
	default:
		err = co.deliverUnlessRelic(ctx, key, v.record)
	}
	if err != nil {
		return v, err
	}
	var e batch.Entries
	addClosing(&e, key, v.record.GetLogged(), v.note)
	err = co.Store.Scan(region.Set{Spans: region.Spans{region.Prefix(key.ChunkPrefix())}}, func(chunk store.Entry) bool {
		if chunk.Version.Live() {
			e.Add(chunk.Key, nil, false)
		}
		return true
	})
	if err != nil {
		return v, err
	}
	return v, co.Sender.Set(ctx, &e, logkey.ClosedBit|co.Clock.Next())
}

func (co *Coordinator) deliverUnlessRelic(ctx context.Context, key logkey.Key, record *protocol.Commit) error {
	if relic, err := co.isRelic(ctx, key, record); err != nil || relic {
		return err
	}
	return co.newReplay(key, record).run(ctx)
}

// isRelic reports whether a record is below its log's floor. It then comes from an old copy, and its write was finished or never committed.
func (co *Coordinator) isRelic(ctx context.Context, key logkey.Key, record *protocol.Commit) (bool, error) {
	_, highest, err := co.Collector.Floors(ctx, region.Point(key))
	return logkey.Begun(record) < highest, err
}
