package member

import (
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// readerAccess is admit.Reader, as a heartbeat has it.
	readerAccess = "reader"
	// MaxReaders is the most readers in a table, so that they cannot crowd out those who hold shards.
	MaxReaders = MaxMembers / 2
)

var (
	errReaderRole  = errors.New("a reader can only be a client")
	errManyReaders = fmt.Errorf("the swarm is full: it has %d readers", MaxReaders)
)

func isReader(beat *protocol.Heartbeat) bool { return beat.Access == readerAccess }

// presence is all that is believed of a reader's heartbeat. With a load or an incarnation
// it could pass for a holder, and with unknown fields swell every list of members.
func presence(beat *protocol.Heartbeat) *protocol.Heartbeat {
	return &protocol.Heartbeat{
		Peer: beat.Peer, Start: beat.Start, Sequence: beat.Sequence, UptimeMillis: beat.UptimeMillis,
		Role: beat.Role, Capacity: 1, Addrs: beat.Addrs, Access: beat.Access, Invite: beat.Invite,
		Name: beat.Name, Site: beat.Site, Version: beat.Version, LowestLevel: beat.LowestLevel, HighestLevel: beat.HighestLevel,
	}
}

// checkRoom says why a newcomer cannot be entered. The caller holds t.mu.
func (t *Table) checkRoom(newcomer *protocol.Heartbeat) error {
	if len(t.entries) >= MaxMembers {
		return fmt.Errorf("the swarm is full: it has %d members", MaxMembers)
	}
	if !isReader(newcomer) {
		return nil
	}
	readers := 0
	for _, e := range t.entries {
		if isReader(e.beat) {
			readers++
		}
	}
	if readers >= MaxReaders {
		return errManyReaders
	}
	return nil
}
