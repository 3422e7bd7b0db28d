// Package record keeps protobuf messages in a store's records, each under a prefix and an ID in hex.
// Each package that keeps such records has a prefix of its own.
package record

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// Name returns the name of the record that has an ID.
func Name(prefix string, id uint64) string { return fmt.Sprintf("%s%016x", prefix, id) }

// Of returns the record that holds a message. Its value is never nil, which would remove it.
func Of(prefix string, id uint64, m proto.Message) store.Record {
	// Marshalling fails only on invalid UTF-8, and every string here has been on the wire.
	value, _ := proto.MarshalOptions{}.MarshalAppend([]byte{}, m)
	return store.Record{Name: Name(prefix, id), Value: value}
}

// Unmarshal reads the message in a record.
func Unmarshal(r store.Record, m proto.Message) error {
	if err := proto.Unmarshal(r.Value, m); err != nil {
		return fmt.Errorf("record %s is damaged: %w", r.Name, err)
	}
	return nil
}
