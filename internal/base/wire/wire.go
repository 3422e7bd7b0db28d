// Package wire decodes bytes from peers in bounded memory.
package wire

import (
	"errors"
	"fmt"

	"github.com/golang/snappy"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

const (
	// MaxItems bounds the messages within one message, at any depth. Each may take
	// two bytes to send and over a hundred to hold. So many strings count as one.
	MaxItems       = 1 << 21
	stringsPerItem = 4
	// minItemBytes is a tag and a length.
	minItemBytes = 2
	// maxExpansion is above what Snappy can reach, which is 64 bytes from 3.
	maxExpansion = 22
)

var errTooManyItems = fmt.Errorf("the message has more than %d items", MaxItems)

// Unmarshal is proto.Unmarshal for a message of at most MaxItems items. The message's type must not contain itself.
func Unmarshal(data []byte, into proto.Message) error {
	if len(data) > MaxItems*minItemBytes && weigh(data, into.ProtoReflect().Descriptor()) > MaxItems*stringsPerItem {
		return errTooManyItems
	}
	return proto.Unmarshal(data, into)
}

// weigh counts a message's items, in strings. It stops where the data is malformed, as decoding does.
func weigh(data []byte, of protoreflect.MessageDescriptor) (weight int) {
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		switch field := of.Fields().ByNumber(number); {
		case field == nil || kind != protowire.BytesType:
		case field.Message() == nil:
			weight++
		default:
			_, _, tag := protowire.ConsumeTag(data)
			inner, _ := protowire.ConsumeBytes(data[tag:])
			weight += stringsPerItem + weigh(inner, field.Message())
		}
		data = data[size:]
	}
	return weight
}

// Decompress decodes a Snappy block of at most limit bytes, into buffer if that has room.
func Decompress(buffer, block []byte, limit int) ([]byte, error) {
	switch size, err := snappy.DecodedLen(block); {
	case err != nil:
		return nil, err
	case size > limit:
		return nil, fmt.Errorf("%d bytes is over the limit of %d", size, limit)
	case size > maxExpansion*len(block):
		return nil, errors.New("the block is too short for the size that it claims")
	}
	return snappy.Decode(buffer[:cap(buffer)], block)
}
