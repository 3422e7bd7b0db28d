package bulk

import (
	"crypto/rand"
	"fmt"

	"github.com/triplemesh/triplemesh/rdf"
)

// FreshGraph returns an IRI for an event that has none: a random UUID.
func FreshGraph() rdf.Term {
	var id [16]byte
	_, _ = rand.Read(id[:]) // it never fails
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return rdf.IRI(fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:]))
}
