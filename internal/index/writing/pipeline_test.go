package writing

import (
	"context"
	"errors"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shard"
)

// announcements notes which step of Subscriptions a chunk reaches.
type announcements struct {
	Subscriptions
	heard string
}

func (a *announcements) UpdateChains(context.Context, []shard.Chunk) error {
	a.heard += "chains"
	return nil
}

func (a *announcements) PostLetters(context.Context, shard.Chunk) error {
	a.heard += "letters"
	return nil
}

func TestEachKindOfChunkIsAnnouncedItsOwnWay(t *testing.T) {
	for chunk, want := range map[string]string{string(chunkOf(nil)): "chains", "M": "letters", "O12345678Nokey": ""} {
		var a announcements
		delivery := Delivery{Subscriptions: &a}
		err := errors.Join(delivery.Expand(nil, []byte(chunk), &shard.Entries{}), delivery.Announce(t.Context(), []shard.Chunk{{Bytes: []byte(chunk)}}))
		if err != nil || a.heard != want {
			t.Errorf("%q reached %q (%v), want %q", chunk, a.heard, err, want)
		}
	}
}

func TestAChunkOfNoKnownKindIsRefused(t *testing.T) {
	for _, chunk := range []string{"", "Z", "O12345678"} {
		if err := (Delivery{}).Expand(nil, []byte(chunk), &shard.Entries{}); !errors.Is(err, errUnknownChunk) {
			t.Errorf("%q gave %v", chunk, err)
		}
	}
}
