// Package charter keeps the swarm's small records, such as its settings and rights, so that reading them takes no call.
//
// The charter is one register, whose value has a section for each record. Each change makes a new edition. Every member keeps
// the latest that it has got on its disk, so losing the register's shard stops only changes.
//
// An edition spreads in three ways. Its author offers it to every member in reach. Heartbeats tell each member's edition, and
// a member that lags fetches it. And every reply to a call tells the highest edition that the callee has heard of.
//
// A write of quads is made under one edition, and prepares again if its holders have heard of a later one. An edition is in force
// once a majority of each shard of the witness space has heard of it, and has no intent of an earlier one left. Every write
// has an intent at such a majority, so none can commit under an earlier edition after that.
//
// Its invariants:
//
//   - Only an edition that has been agreed is offered, kept or heard of.
//   - A member's edition never falls, even if `recover` has lost the register.
package charter

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

// MaxBytes bounds a charter.
const MaxBytes = 1 << 20

// ErrFull refuses a change that would take the charter over MaxBytes.
var ErrFull = fmt.Errorf("the swarm's settings, rights and shapes together would take more than %d MiB", MaxBytes>>20)

var errMalformed = errors.New("the swarm's charter is malformed")

// Charter is one edition. It never changes, and is safe for concurrent use.
type Charter struct {
	// Edition is 0 for a swarm whose charter has never been changed.
	Edition uint64

	wire *protocol.Charter
	// decoded holds, under a section's name, the result of Decoded.
	decoded sync.Map
}

func of(wire *protocol.Charter) (*Charter, error) {
	if !slices.IsSortedFunc(wire.GetSections(), func(a, b *protocol.Charter_Section) int { return strings.Compare(a.Name, b.Name) }) || proto.Size(wire) > MaxBytes {
		return nil, errMalformed
	}
	return &Charter{Edition: wire.GetEdition(), wire: wire}, nil
}

func parse(value []byte) (*Charter, error) {
	wire := &protocol.Charter{}
	if proto.Unmarshal(value, wire) != nil {
		return nil, errMalformed
	}
	return of(wire)
}

func (c *Charter) find(name string) (at int, section *protocol.Charter_Section) {
	sections := c.wire.GetSections()
	at, found := slices.BinarySearchFunc(sections, name, func(s *protocol.Charter_Section, name string) int { return strings.Compare(s.Name, name) })
	if !found {
		return at, nil
	}
	return at, sections[at]
}

// Section returns the value of a section, which is empty at first. The caller must not change it.
func (c *Charter) Section(name string) []byte {
	_, section := c.find(name)
	return section.GetValue()
}

// with returns a later edition, in which a section has another value.
func (c *Charter) with(edition uint64, name string, value []byte) *protocol.Charter {
	sections := slices.Clone(c.wire.GetSections())
	changed := &protocol.Charter_Section{Name: name, Value: value, Edition: edition}
	if at, old := c.find(name); old == nil {
		sections = slices.Insert(sections, at, changed)
	} else {
		sections[at] = changed
	}
	return &protocol.Charter{Edition: edition, Sections: sections}
}

// Decoded returns what a function makes of a section, and remembers that with the edition. All callers must use one function for a section.
func Decoded[T any](c *Charter, name string, decode func(section []byte) (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	stored, _ := c.decoded.Load(name)
	known, ok := stored.(result)
	if !ok {
		known.value, known.err = decode(c.Section(name))
		c.decoded.Store(name, known)
	}
	return known.value, known.err
}
