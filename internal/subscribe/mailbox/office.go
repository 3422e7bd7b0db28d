package mailbox

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// office is the second byte of some keys in keyspace.Mail. No shard's bound parts them.
//
// A name's hash picks one of the eight first offices, with which the first shards start. Further bits of it pick a shard
// among those that have come of that one, and a new mailbox is made in the office with which that shard starts.
// So a swarm uses as many offices as it has mail shards, and a write's letters share as few rounds.
//
// A mailbox stays where it was made. Its name leads there through a pointer in its first office, which never changes.
type office byte

const (
	offices      = 256
	firstOffices = 8
	// officesPerFirst is the distance between two first offices.
	officesPerFirst = offices / firstOffices
)

// unnamedPrefix starts the names that are made up. Such a name ends with its office, and needs no pointer.
const unnamedPrefix = "unnamed-"

func firstOfficeOf(name string) office {
	return office(xxhash.Sum64String(name) % firstOffices * officesPerFirst)
}

// FirstOfficeOf returns the number of the office at which a name is looked up, as in protocol.Mail.
func FirstOfficeOf(name string) uint32 { return firstOfficeOf(name).number() }

func (o office) isFirst() bool { return o%officesPerFirst == 0 }

// number is as in protocol.Mail.
func (o office) number() uint32 {
	if o.isFirst() {
		return uint32(o / officesPerFirst)
	}
	return offices + uint32(o)
}

func officeNumbered(number uint32) office {
	if number < offices {
		return office(number * officesPerFirst)
	}
	return office(number)
}

// address is as in protocol.Mailbox.
func (o office) address() uint32 {
	if o.isFirst() {
		return 0
	}
	return o.number()
}

// Addressed is a message about one subscription.
type Addressed interface {
	GetName() string
	GetOffice() uint32
}

func officeOf(m Addressed) office {
	if m.GetOffice() < offices {
		return firstOfficeOf(m.GetName())
	}
	return office(m.GetOffice())
}

// byOffice groups some items, and keeps their order within each group.
func byOffice[T any](items []T, addressOf func(T) Addressed) (groups [][]T) {
	var places [offices]int
	for _, item := range items {
		place := &places[officeOf(addressOf(item))]
		if *place == 0 {
			groups = append(groups, nil)
			*place = len(groups)
		}
		groups[*place-1] = append(groups[*place-1], item)
	}
	return groups
}

// officesIn returns the first and the last of a shard's.
func officesIn(s *protocol.Shard) (first, last office) {
	last = offices - 1
	if lo := s.Region.Lo; len(lo) > 1 {
		first = office(lo[1])
	}
	if hi := s.Region.Hi; len(hi) > 1 {
		last = office(hi[1] - 1)
	}
	return first, last
}

func (o office) prefix(kind byte) []byte { return []byte{keyspace.Mail, byte(o), kind} }

func (o office) nameKey(kind byte, name string) []byte { return append(o.prefix(kind), name...) }

func (o office) numberKey(kind byte, n uint64) []byte {
	return binary.BigEndian.AppendUint64(o.prefix(kind), n)
}

func (o office) receiptKey(stamp, token uint64) []byte {
	return binary.BigEndian.AppendUint64(o.numberKey(receiptKind, stamp), token)
}

func keyOf(kind byte, m Addressed) []byte { return officeOf(m).nameKey(kind, m.GetName()) }

// bundles returns the keys of the bundles whose last letter is from first to last.
func bundles(box *protocol.Mailbox, first, last uint64) region.Spans {
	return region.Spans{{Lo: bundleKey(box, first), Hi: bundleKey(box, last+1)}}
}

func bundleKey(box *protocol.Mailbox, last uint64) []byte {
	return binary.BigEndian.AppendUint64(append(officeOf(box).numberKey(contentKind, box.Id), 'l'), last)
}

// ChainPrefix starts the keys that a subscription's chain may keep.
func ChainPrefix(box *protocol.Mailbox) []byte {
	return slices.Clip(append(officeOf(box).numberKey(contentKind, box.Id), 's'))
}

func (s *Service) shardOf(ctx context.Context, o office) (*protocol.Shard, error) {
	shards, err := s.Shards.Cover(ctx, region.Set{Spans: region.Spans{region.Prefix(o.prefix(registerKind))}}, nil)
	if err != nil {
		return nil, err
	}
	return shards[0], nil
}

// SeemUp is a hint that the mailboxes of some subscriptions would answer.
func SeemUp[T Addressed](s *Service, subs []T) bool {
	return !slices.ContainsFunc(byOffice(subs, func(sub T) Addressed { return sub }), func(group []T) bool {
		o := officeOf(group[0])
		known := s.Shards.Maps[keyspace.Mail].At(o.prefix(registerKind))
		return known != nil && 2*len(s.livingVoters(known, o)) <= len(shard.Voters(known))
	})
}

// giveAddress gives a subscription that may be new its office, and a name if it has none.
func (s *Service) giveAddress(ctx context.Context, sub *protocol.Subscription) error {
	if !sub.Durable {
		sub.Name = fmt.Sprintf("%s%016x", unnamedPrefix, sub.Id)
	}
	if o, isNamed := officeInName(sub.Name); isNamed {
		sub.Office = o.address()
		return nil
	}
	// The writers of level 1 know only the first offices.
	if len(sub.Anchors) > 0 {
		return nil
	}
	first := firstOfficeOf(sub.Name)
	within, err := s.shardOf(ctx, first+office(xxhash.Sum64String(sub.Name)/firstOffices%officesPerFirst))
	if err != nil {
		return err
	}
	o, _ := officesIn(within)
	sub.Office = max(o, first).address()
	if !sub.Durable && sub.Office != 0 {
		sub.Name += fmt.Sprintf("-%02x", o)
	}
	return nil
}

func officeInName(name string) (o office, isNamed bool) {
	rest, isMadeUp := strings.CutPrefix(name, unnamedPrefix)
	id, suffix, _ := strings.Cut(rest, "-")
	number, err := strconv.ParseUint(suffix, 16, 8)
	return office(number), isMadeUp && len(id) == 2*idBytes && err == nil && !office(number).isFirst()
}

// locate returns the address at which a name's mailbox is, if it has one.
func (s *Service) locate(ctx context.Context, name string) (*protocol.Mailbox, error) {
	if o, isNamed := officeInName(name); isNamed {
		return &protocol.Mailbox{Name: name, Office: o.address()}, nil
	}
	key := firstOfficeOf(name).nameKey(pointerKind, name)
	found, err := values(ctx, s.Shards.NewSession(), []region.Span{region.Point(key)})
	return &protocol.Mailbox{Name: name, Office: addressIn(found[string(key)])}, err
}

// addressIn reads a pointer, which may be nil.
func addressIn(pointer []byte) uint32 {
	if len(pointer) == 0 {
		return 0
	}
	return office(pointer[0]).address()
}
