package member

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/protocol"
)

func readerBeat(peer string) *protocol.Heartbeat {
	b := beat(peer, 1, 1)
	b.Role, b.Access = string(Client), string(admit.Reader)
	return b
}

func TestOnlyAReadersPresenceIsTaken(t *testing.T) {
	ways := map[string]func(*Table, *protocol.Heartbeat) error{
		"hello": (*Table).Meet, "gossip": (*Table).Hear,
		"list": func(t *Table, b *protocol.Heartbeat) error {
			return t.Merge(&protocol.MemberList{Sightings: []*protocol.Sighting{{Heartbeat: b, Alive: true}}})
		},
	}
	for way, take := range ways {
		f, b := newFixture(t, "a"), readerBeat("r")
		b.Role = string(Storage)
		f.want("a role by "+way, take(f.Table, b), errReaderRole)

		b = readerBeat("r")
		b.Incarnation, b.Full, b.Capacity, b.Load = 7, true, 1000, &protocol.Load{DhtShards: 5}
		b.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 999, protowire.BytesType), make([]byte, 60_000)))
		f.check(take(f.Table, b))
		m := f.member("r")
		f.want("alive, incarnation, full, capacity and shards by "+way,
			[]any{m.Alive, m.Incarnation, m.Full, m.Capacity, m.Load.DhtShards}, []any{true, 0, false, 1, 0})
		f.want("the list is short", proto.Size(f.Others()) < 100, true)
	}
}

func TestReadersLeaveRoomForMembers(t *testing.T) {
	f := newFixture(t, "a")
	for i := range MaxReaders {
		f.check(f.Meet(readerBeat(fmt.Sprint(i))))
	}
	f.want("one reader too many", f.Meet(readerBeat("r")), errManyReaders)
	f.check(f.Meet(beat("b", 1, 1)))
}
