package bootstrap

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxClients bounds a clientRoll, which then forgets the one that it met first.
const maxClients = 1024

// clientRoll is the clients that have linked to an admin. The member table drops them when
// they stop, and they must not lose their seats when whoever admitted them is revoked.
type clientRoll struct {
	dir folder

	mu      sync.Mutex
	clients []rolledClient
}

type rolledClient struct {
	Peer     string             `json:"peer"`
	Pass     []*protocol.Signed `json:"pass"`
	standing *admit.Standing
}

func loadClientRoll(dir folder, swarm admit.Swarm) (*clientRoll, error) {
	roll := &clientRoll{dir: dir}
	data, found, err := dir.read(clientsFile)
	if err != nil || !found {
		return roll, err
	}
	err = json.Unmarshal(data, &roll.clients)
	for i := 0; err == nil && i < len(roll.clients); i++ {
		c := &roll.clients[i]
		c.standing, err = swarm.Verify(c.Peer, &protocol.Pass{Grants: c.Pass})
	}
	if err != nil {
		return nil, fmt.Errorf("%s is damaged (%w): copy it from another admin, or delete it", dir.path(clientsFile), err)
	}
	return roll, nil
}

func (r *clientRoll) add(standing *admit.Standing, pass *protocol.Pass) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.ContainsFunc(r.clients, func(c rolledClient) bool { return c.standing.Seat == standing.Seat }) {
		return nil
	}
	r.clients = append(r.clients[max(0, len(r.clients)+1-maxClients):], rolledClient{standing.Peer, pass.GetGrants(), standing})
	data, err := json.Marshal(r.clients)
	if err != nil {
		return fmt.Errorf("encode %s: %w", clientsFile, err)
	}
	return r.dir.write(clientsFile, data)
}

// restingOn returns the seats of the clients whose passes a peer had a hand in.
func (r *clientRoll) restingOn(peer string) (seats []admit.Seat) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.clients {
		if c.standing.RestsOn(peer) {
			seats = append(seats, c.standing.Seat)
		}
	}
	return seats
}
