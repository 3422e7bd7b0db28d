package pull

import (
	"bytes"
	"errors"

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

// FillPage answers a Fetch with the first entries of a set, from a version up.
func FillPage(a *protocol.Answer, view *store.View, set region.Set, from store.Version) error {
	var page store.Packer
	unpacked := 0
	err := view.ScanSet(set, func(e store.Entry) bool {
		if len(page.Bytes) >= fetchPageBytes || unpacked >= batch.MaxUnpackedBytes {
			a.Resume = bytes.Clone(e.Key)
		} else if e.Version >= from {
			page.Add(e)
			unpacked += len(e.Key) + len(e.Value)
		}
		return a.Resume == nil
	})
	a.Output, a.RecentOnly = page.Bytes, from > 0
	return err
}
