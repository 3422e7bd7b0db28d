package mailbox

import (
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A bundle ends with the commit that takes it to bundleBytes, or else at maxBundleBytes.
	bundleBytes, maxBundleBytes = 128 << 10, 512 << 10
	// Acknowledged letters are dropped once there are so many, or the mailbox is so large.
	trimLetters = 256
	trimBytes   = 1 << 20
	// maxTrimmedBytes bounds what one round drops from a mailbox. It is above what one can add.
	maxTrimmedBytes = 32 << 20
)

func (d *draft) number(b *openBox) {
	for letters := b.fresh; len(letters) > 0; {
		n := 0
		for size := 0; n < len(letters) && (size < bundleBytes || size < maxBundleBytes && letters[n].Commit == letters[n-1].Commit); n++ {
			size += proto.Size(letters[n]) + 2
		}
		b.bundle = encode(&protocol.Bundle{First: b.Last + 1, Stamp: d.round.Stamp, Letters: letters[:n]})
		b.Last, b.Bytes, letters = b.Last+uint64(n), b.Bytes+uint64(len(b.bundle)), letters[n:]
		d.set(bundleKey(b.Mailbox, b.Last), b.bundle)
	}
}

// trim drops the oldest of the bundles that earlier rounds stored, up to the
// letter numbered stored, while they are acknowledged or beyond a limit.
func (d *draft) trim(b *openBox, stored uint64) error {
	room := d.MaxBytes
	switch {
	case b.Bytes > d.MaxBytes:
		// Making some room saves reading the oldest bundles in every round.
		room -= room / 64
	case b.horizon != 0:
	case b.Acknowledged >= b.Dropped+trimLetters || b.Bytes >= trimBytes:
		stored = min(stored, b.Acknowledged)
	default:
		return nil
	}
	if stored <= b.Dropped {
		return nil
	}
	var malformed error
	trimmed := 0
	err := d.entries(bundles(b.Mailbox, b.Dropped+1, stored), func(e store.Entry) bool {
		var bundle protocol.Bundle
		malformed = decode(e.Value, &bundle)
		if malformed != nil {
			return false
		}
		last := bundle.First + uint64(len(bundle.Letters)) - 1
		if last > b.Acknowledged && b.Bytes <= room && bundle.Stamp >= b.horizon {
			return false
		}
		d.set(e.Key, nil)
		b.Dropped, b.Bytes, trimmed = last, b.Bytes-uint64(len(e.Value)), trimmed+len(e.Value)
		return trimmed < maxTrimmedBytes
	})
	return errors.Join(err, malformed)
}
