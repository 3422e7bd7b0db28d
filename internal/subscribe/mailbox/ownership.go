package mailbox

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxRemembered bounds the mailboxes and receipts that an owner keeps in memory for one office.
const maxRemembered = 1 << 14

// ownership is what a node knows of an office from its own unbroken series of rounds, which
// saves most rounds their reads. If another node has come between, the next round is not agreed.
type ownership struct {
	office   office
	register *shard.Tenure
	// last is the latest round. It has entries only until they are stored, which is due at storeBy.
	last    *protocol.OfficeRound
	storeBy time.Time
	// values holds the mailboxes and receipts of the rounds after the one stamped since.
	values map[string][]byte
	since  uint64
}

// recall returns a key's value, which is nil if it has none, unless it must be read.
func (t *ownership) recall(key []byte) (value []byte, known bool) {
	value, known = t.values[string(key)]
	// No round holds a receipt whose stamp is above its own.
	return value, known || key[2] == receiptKind && binary.BigEndian.Uint64(key[3:]) > t.since
}

// remember takes in a round that has been agreed.
func (t *ownership) remember(round *protocol.OfficeRound, values map[string][]byte) {
	t.last = round
	if t.values == nil || len(t.values)+len(values) > maxRemembered {
		t.values, t.since = map[string][]byte{}, round.Stamp
		return
	}
	for key, value := range values {
		if key[0] == keyspace.Mail && (key[2] == mailboxKind || key[2] == receiptKind) {
			t.values[key] = bytes.Clone(value) // it may be part of a round's entries
		}
	}
}
