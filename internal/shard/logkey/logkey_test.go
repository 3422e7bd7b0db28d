package logkey

import (
	"bytes"
	"slices"
	"testing"
)

func TestEveryEntryOfAWriteNamesIt(t *testing.T) {
	key := New(256, "peer") // the ID has zero bytes, like the end of the key
	if want := "L\x00\x00\x00\x00\x00\x00\x01\x00peer\x00"; string(key) != want || key.ID() != 256 || key.Coordinator() != "peer" {
		t.Fatalf("the key is %q, want %q", key, want)
	}
	entries := [][]byte{Promise(key), Value(key), key.Chunk(0), key.Chunk(256)}
	for i, entry := range entries {
		if !bytes.Equal(Of(entry), key) || IsCommitRecord(entry) != (i == 1) {
			t.Errorf("%q is misread", entry)
		}
	}
	if !slices.IsSortedFunc(append(entries, key.PastChunks()), bytes.Compare) {
		t.Errorf("%q are out of order", entries)
	}
	if of := Of(key[:5]); of != nil {
		t.Errorf("a short key belongs to %q", of)
	}
}
