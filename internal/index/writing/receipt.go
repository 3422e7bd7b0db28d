package writing

import (
	"context"
	"encoding/binary"

	"github.com/triplemesh/triplemesh/internal/shard"
)

// receiptIDBytes is the size of the ID in a receiptChunk, before the key.
const receiptIDBytes = 8

// Receipt is an entry that is stored if and only if its write's quads are. By it, a sender that
// crashed or was cut off learns whether to send the write again.
type Receipt struct {
	// Key is that of the entry, and its value is ID in big-endian order.
	Key []byte
	ID  uint64
	// Deciding is as in shard.Write: it hears of each attempt to commit, beforehand.
	Deciding func(logKey []byte) error
}

// IsStoredAs reports whether the value under the receipt's key is this receipt's.
func (r Receipt) IsStoredAs(value []byte) bool {
	return len(value) == receiptIDBytes && binary.BigEndian.Uint64(value) == r.ID
}

func (r Receipt) addTo(ctx context.Context, log *shard.Write) error {
	log.Deciding = r.Deciding
	return log.Add(ctx, append(binary.BigEndian.AppendUint64([]byte{receiptChunk}, r.ID), r.Key...))
}

func expandReceipt(chunk []byte, out *shard.Entries) error {
	if len(chunk) <= 1+receiptIDBytes {
		return errUnknownChunk
	}
	out.Add(chunk[1+receiptIDBytes:], chunk[1:1+receiptIDBytes], true)
	return nil
}
