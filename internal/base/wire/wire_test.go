package wire_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/golang/snappy"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/protocol"
)

func field(number protowire.Number, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), content)
}

func TestItemsAreCountedAtEveryDepthButNotWithinBytes(t *testing.T) {
	const parts, entries, spans = 2, 2, 3
	many := bytes.Repeat(field(spans, nil), wire.MaxItems)
	var req protocol.Request
	if err := wire.Unmarshal(field(parts, many), &req); err == nil || !strings.Contains(err.Error(), "items") || len(req.Parts) > 0 {
		t.Errorf("a part with the most spans, and so one item too many, gave %v", err)
	}
	if err := wire.Unmarshal(field(parts, field(entries, many)), &req); err != nil || len(req.Parts[0].Entries) != len(many) {
		t.Errorf("the same bytes as entries gave %v", err)
	}
}

func TestTheDensestNotificationIsNotTooManyItems(t *testing.T) {
	const quads, letterBytes = 4, 17 << 20
	term := field(quads, []byte("_:a"))
	quad := slices.Concat(term, field(quads, []byte("<x:>")), term, field(quads, nil))
	if err := wire.Unmarshal(bytes.Repeat(quad, letterBytes/len(quad)), &protocol.Letter{}); err != nil {
		t.Error(err)
	}
}

func TestDecompressTakesTheDensestBlockAndNoBareClaim(t *testing.T) {
	zeros := make([]byte, 1<<20)
	block := snappy.Encode(nil, zeros)
	if got, err := wire.Decompress(nil, block, len(zeros)); err != nil || !bytes.Equal(got, zeros) {
		t.Errorf("got %d bytes and %v", len(got), err)
	}
	for cause, block := range map[string][]byte{"over the limit": block, "too short": binary.AppendUvarint(nil, 1000)} {
		if _, err := wire.Decompress(nil, block, len(zeros)-1); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}
