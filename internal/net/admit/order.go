package admit

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// maxLedgerBytes bounds all of a swarm's revocations, which travel in one hello.
const maxLedgerBytes = 4 << 20

// sequence is revocations, first to last. One that is built by then alone is an order: each
// signer was an admin before its revocation and after it, so an order always leaves an admin.
type sequence []*revocation

// against returns the first revocation that shuts out a standing, or nil.
func (q sequence) against(s *Standing) *revocation {
	for _, r := range q {
		if r.shutsOut(s) {
			return r
		}
	}
	return nil
}

// allows reports whether a revocation would count if it came next.
func (q sequence) allows(r *revocation) bool {
	return q.against(r.signer) == nil && !r.shutsOut(r.signer)
}

func (q sequence) has(id revocationID) bool {
	return slices.ContainsFunc(q, func(r *revocation) bool { return r.id == id })
}

// then returns the order followed by those of more that are new, count and fit, each in its turn.
func (q sequence) then(more ...*revocation) sequence {
	q, size := slices.Clip(q), q.size()
	for _, r := range more {
		if !q.has(r.id) && size+r.size() <= maxLedgerBytes && q.allows(r) {
			q, size = append(q, r), size+r.size()
		}
	}
	return q
}

func (q sequence) size() (bytes int) {
	for _, r := range q {
		bytes += r.size()
	}
	return bytes
}

// digest is never 0.
func (q sequence) digest() uint64 {
	hash := sha256.New()
	for _, r := range q {
		hash.Write(r.id[:])
	}
	return binary.BigEndian.Uint64(hash.Sum(nil)) | 1
}

func (q sequence) message() *protocol.Revocations {
	m := new(protocol.Revocations)
	for _, r := range q {
		m.All = append(m.All, r.signed)
	}
	return m
}
