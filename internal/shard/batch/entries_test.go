package batch

import (
	"fmt"
	"slices"
	"testing"
)

func TestEntriesComeOutInOrderUnderAnyStampAndAPutWins(t *testing.T) {
	var e Entries
	e.Add([]byte("S long key b"), nil, false)
	e.Add([]byte("S long key a"), nil, false)
	e.Add([]byte("S long key b"), []byte("v"), true)
	e.Add([]byte("S long key b"), nil, false)
	for _, stamp := range []uint64{0, 7} {
		var got []string
		for entry := range e.Sorted(stamp) {
			got = append(got, fmt.Sprintf("%s=%s %v %v", entry.Key, entry.Value, entry.Version.Live(), entry.Version.Stamp() == stamp))
		}
		if want := []string{"S long key a= false true", "S long key b=v true true"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
