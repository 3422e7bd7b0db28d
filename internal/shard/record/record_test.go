package record

import (
	"testing"

	"github.com/triplemesh/triplemesh/protocol"
)

// A nil value would remove the record.
func TestAnEmptyMessageIsStillARecord(t *testing.T) {
	r := Of("ending/", 0xab, &protocol.Ending{})
	if r.Name != "ending/00000000000000ab" || r.Value == nil {
		t.Errorf("the record is %q, with the value %#v", r.Name, r.Value)
	}
}
