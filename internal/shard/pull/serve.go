package pull

import (
	"bytes"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// ServeFetch answers another holder's pull with a page.
func (pl *Puller) ServeFetch(parts []*protocol.Part, fetch *protocol.Fetch) (_ []*protocol.Answer, err error) {
	if len(parts) != 1 {
		return nil, meta.ErrOnePart
	}
	// A restart brings back an intent whose entries were not yet synced.
	if spans, _ := region.FromWire(parts[0].GetSpans()); fetch.GetAt() != 0 {
		if blocker, _ := pl.table.Intents.InTheWay(parts[0].GetShard(), spans, fetch.At); blocker != nil {
			return nil, errors.New("a write is under way among the keys")
		}
	}
	answers, own, err := pl.table.Standings(parts, false)
	if err != nil {
		return nil, err
	}
	view, err := pl.table.Pin(answers, own)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, view.Close()) }()
	a := answers[0]
	a.Decision = nil
	if a.Standing != meta.Live && a.Standing != meta.Sealed {
		return answers, nil
	}
	set, err := own[0].Wanted(parts[0])
	if err != nil {
		return nil, err
	}
	if pl.table.MarksOf(own[0]).Floor != a.Floor {
		return nil, errors.New("its floor rose meanwhile")
	}
	from := store.Version(fetch.GetRecent())
	if fetch.GetOld() != nil {
		old, all, err := tallyByAge(view, set, from)
		a.Same = fetch.All != nil && all.Digest == fetch.All.Digest
		if err != nil || a.Same {
			return answers, err
		}
		if old.Digest != fetch.Old.Digest {
			from = 0
		}
	}
	return answers, FillPage(a, view, set, from)
}

// FillPage answers a Fetch with the first keys of a set, each with all its versions from a version up.
func FillPage(a *protocol.Answer, view *store.View, set region.Set, from store.Version) error {
	var page store.Packer
	unpacked := 0
	err := view.ChangesOf(set, max(from.Stamp(), 1)-1, func(c *store.Chain) bool {
		if len(page.Bytes) >= fetchPageBytes || unpacked >= batch.MaxUnpackedBytes {
			a.Resume = bytes.Clone(c.Key)
			return false
		}
		c.Versions = slices.DeleteFunc(c.Versions, func(v store.Version) bool { return v < from })
		page.AddChain(c)
		unpacked += len(c.Versions) * (len(c.Key) + len(c.Value))
		return true
	})
	a.Output, a.RecentOnly = page.Bytes, from > 0
	return err
}
