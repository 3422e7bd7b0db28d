package fitness

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// Cause is why a store is unfit. Set-aside folders are named after it.
type Cause string

// A store of the first two causes holds true entries of its swarm, which `recover` can use.
const (
	RolledBack Cause = "rolled-back"
	Damaged    Cause = "damaged"
	Foreign    Cause = "foreign"
	Lost       Cause = "lost"
)

// Unfit says that a store must never again vote or serve.
type Unfit struct {
	Cause  Cause  `json:"cause"`
	Detail string `json:"detail"`
}

func (u *Unfit) Error() string {
	return fmt.Sprintf("the store %s (%s)", map[Cause]string{
		RolledBack: "has gone back in time: it was restored from a backup or a snapshot, or its folder is a copy that has run twice",
		Damaged:    "is damaged",
		Foreign:    "belongs to another swarm or node",
		Lost:       "was declared lost",
	}[u.Cause], u.Detail)
}

// Shelf holds a node's remains: the stores that it has set aside as rolled back or damaged.
// They never vote. But where a shard has lost its majority, they may have the only copy of an entry.
type Shelf interface {
	// Names lists them, in order.
	Names() ([]string, error)
	// Open returns one, which stays the Shelf's, and the files of which it lacks some part.
	Open(name string) (s *store.Store, unreadable []string, err error)
	// Spend takes one off the list for good.
	Spend(name string) error
}
