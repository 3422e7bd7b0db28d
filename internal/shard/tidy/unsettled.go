package tidy

import (
	"context"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
)

// Unsettled says what this node's copies still wait for, after asking their other holders.
func (td *Tidier) Unsettled(ctx context.Context) ([]string, error) {
	_, results, err := td.compare(ctx)
	if err != nil {
		return nil, err
	}
	var outvoted, lacking, differing, logged int
	members, advice := td.Roster.Members(), ""
	for _, o := range results {
		ours := o.Replies[meta.HolderIndex(o.Shard, td.Self)].Answer
		switch {
		case !o.Reachable():
			outvoted++
			if advice == "" {
				advice = td.calls.AdviceOn(o, members)
			}
		case slices.ContainsFunc(o.Replies, func(r quorum.Reply) bool { return !meta.IsLive(r.Answer) }):
			lacking++
		case slices.ContainsFunc(o.Replies, func(r quorum.Reply) bool { return !meta.SameEntries(ours, r.Answer) }):
			differing++
		}
		if meta.Space(o.Shard) == meta.LogSpace {
			logged += int(ours.GetTally().GetLive())
		}
	}
	if outvoted+lacking+differing > 0 {
		td.bell.Ring()
	}
	var reasons []string
	for _, r := range []struct {
		count int
		what  string
	}{
		{outvoted, "shards have lost their majority" + advice},
		{lacking, "shards lack a live copy at some holder"},
		{differing, "shards have copies that differ"},
		{logged, "log entries belong to unfinished writes"},
		{len(td.table.Intents.OlderThan(0)), "intents belong to unfinished writes"},
		{len(td.table.In(meta.Pending)) + len(td.table.In(meta.Staged)), "shards are being copied in"},
		{len(td.table.Expecting()), "shards are waiting for a large write"},
		{len(td.table.In(meta.Sealed)), "shards are being handed over"},
	} {
		if r.count > 0 {
			reasons = append(reasons, fmt.Sprintf("%d %s", r.count, r.what))
		}
	}
	return reasons, nil
}
