package bootstrap

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// tickEvery is how often the load is sampled and overdue members are looked for.
	tickEvery = 500 * time.Millisecond
	// pullEvery is how often the list of members is compared with another's.
	pullEvery = 15 * time.Second
	// saveEvery is how often an unchanged list is saved, for the silences in it.
	saveEvery = 10 * time.Minute
	// maxGreetings is the most members that are asked at once.
	maxGreetings = 32
	// How long Start waits for the members to answer.
	waitAfterJoin, waitAfterRestart = 2 * time.Second, 250 * time.Millisecond
)

// keeper keeps the member table fed, its members dialled and its file current.
type keeper struct {
	*Network
	dir   folder
	seeds []peer.AddrInfo // may hold addresses that their members do not know they have

	cancel context.CancelFunc
	tasks  sync.WaitGroup

	// twins holds heartbeats of other runs than those that are linked.
	twins chan *protocol.Heartbeat

	following sync.Mutex
	kept      map[peer.ID]*protocol.Heartbeat
	unsaved   atomic.Bool

	mu       sync.Mutex
	greeting map[peer.ID]bool
}

func startKeeper(n *Network, dir folder, bootstrap []string) (*keeper, error) {
	seeds, err := parseSeeds(bootstrap, false)
	if err != nil {
		return nil, err
	}
	k := &keeper{Network: n, dir: dir, seeds: seeds, greeting: map[peer.ID]bool{}}
	k.twins = make(chan *protocol.Heartbeat, maxGreetings)
	if _, err := n.gossip.Listen(protocol.HeartbeatTopic(n.settings.Swarm), k.hear); err != nil {
		return nil, err
	}
	changed := make(chan struct{}, 1)
	n.members.Notify(func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	})
	k.followMembers()
	ctx, cancel := context.WithCancel(context.Background())
	k.cancel = cancel
	// Apart, so that a slow disk holds up no heartbeat.
	k.tasks.Go(func() { k.beat(ctx) })
	k.tasks.Go(func() { k.follow(ctx, changed) })
	return k, nil
}

func (k *keeper) stop() error {
	k.cancel()
	k.tasks.Wait()
	return k.dir.saveMembers(k.members)
}

// awaitMembers waits a short while for each member to be linked or found down,
// so that they know of this node when Start returns. A node that has just
// joined does not wait for those that it was told are dead.
func (k *keeper) awaitMembers(ctx context.Context, joined bool) {
	patience := waitAfterRestart
	if joined {
		patience = waitAfterJoin
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	asked := map[string]bool{}
	// Those who answer may name more.
	for more := true; more && ctx.Err() == nil; {
		more = false
		k.followMembers()
		for _, sighting := range serving(k.members) {
			name := sighting.Heartbeat.Peer
			if id, err := peer.Decode(name); err == nil && !asked[name] && (sighting.Alive || !joined) {
				asked[name], more = true, true
				_ = k.links.Introduce(ctx, id) // the table records a failure
			}
		}
	}
}

func (k *keeper) hear(from string, data []byte) {
	beat := new(protocol.Heartbeat)
	err := proto.Unmarshal(data, beat)
	if err == nil && beat.Peer == from {
		err = k.take(beat)
	}
	if err != nil {
		k.log.Debug("a heartbeat is ignored", "peer", from, "cause", err)
		return
	}
	if held := k.members.Heartbeat(from); beat.Peer == from && held != nil && held.Start != beat.Start {
		select {
		case k.twins <- beat:
		default: // its next heartbeat will do
		}
	}
}

// take believes a heartbeat only as far as its author's pass has been found to go.
func (k *keeper) take(beat *protocol.Heartbeat) error {
	if k.warden == nil {
		return k.believe(beat)
	}
	known := k.members.Heartbeat(beat.Peer)
	if known == nil {
		return errors.New("its author is not a member")
	}
	access := admit.Access(known.Access)
	if err := cmp.Or(agrees(beat, access, known.Invite), k.warden.keepsToRole(beat)); err != nil {
		return err
	}
	if beat.Peer != k.ID() && access.Writes() && beat.Revocations != k.warden.ledger.Digest() {
		k.pullFrom(beat.Peer)
	}
	return k.believe(beat)
}

func (k *keeper) believe(beat *protocol.Heartbeat) error {
	if err := k.judgeLevels(beat); err != nil {
		return err
	}
	return k.members.Hear(beat)
}

// pullFrom has a member greeted soon, for what it knows. It does not block.
func (n *Network) pullFrom(name string) {
	select {
	case n.behind <- name:
	default: // a later heartbeat or comparison will do
	}
}

// beat gossips this node's heartbeats, and pulls what gossip has not brought.
func (k *keeper) beat(ctx context.Context) {
	ticker := time.NewTicker(tickEvery)
	defer ticker.Stop()
	checked := k.members.Level()
	for tick := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-k.urgent:
			k.publish()
			continue
		case name := <-k.behind:
			k.greet(ctx, name)
			continue
		case twin := <-k.twins:
			k.tellOfTwin(ctx, twin)
			continue
		case <-ticker.C:
			tick++
		}
		if k.members.BeatDue() {
			k.publish()
		}
		if now := k.members.Level(); now != checked {
			checked = now
			k.recheckLevels()
		}
		for _, name := range k.members.Overdue() {
			k.greet(ctx, name)
		}
		if tick%int(pullEvery/tickEvery) == 0 {
			k.members.Forget()
			if k.warden != nil {
				k.warden.prune(k.links.Connected)
			}
			alive := slices.DeleteFunc(serving(k.members), func(s *protocol.Sighting) bool { return !s.Alive })
			if len(alive) > 0 {
				k.greet(ctx, alive[rand.IntN(len(alive))].Heartbeat.Peer)
			}
		}
	}
}

func (k *keeper) publish() {
	data, err := proto.Marshal(k.members.Beat(k.announced()))
	if err == nil {
		err = k.gossip.Publish(protocol.HeartbeatTopic(k.settings.Swarm), data)
	}
	if err != nil {
		k.log.Warn("a heartbeat was not sent", "cause", err)
	}
}

// greet exchanges a hello in the background.
func (k *keeper) greet(ctx context.Context, name string) {
	id, err := peer.Decode(name)
	if err != nil {
		k.members.SetDown(name)
		return
	}
	k.inBackground(id, func() {
		if err := k.links.Greet(ctx, id); err != nil {
			k.log.Debug("a member did not answer a hello", "peer", name, "cause", err)
		}
	})
}

// inBackground runs an exchange with a member, unless one with it or too many are under way.
func (k *keeper) inBackground(id peer.ID, exchange func()) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.greeting[id] || len(k.greeting) >= maxGreetings {
		return
	}
	k.greeting[id] = true
	k.tasks.Go(func() {
		exchange()
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.greeting, id)
	})
}

// follow dials and saves the members as they change.
func (k *keeper) follow(ctx context.Context, changed <-chan struct{}) {
	ticker := time.NewTicker(saveEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-changed:
			k.followMembers()
		case <-ticker.C:
			k.unsaved.Store(true)
		}
		if k.unsaved.Swap(false) {
			if err := k.dir.saveMembers(k.members); err != nil {
				k.log.Warn("the members were not saved", "cause", err)
			}
		}
	}
}

// followMembers makes the peers that are kept connected match the table.
func (k *keeper) followMembers() {
	k.following.Lock()
	defer k.following.Unlock()
	kept := map[peer.ID]*protocol.Heartbeat{}
	for _, sighting := range serving(k.members) {
		beat := sighting.Heartbeat
		id, err := peer.Decode(beat.Peer)
		if err != nil {
			continue
		}
		kept[id] = beat
		if old := k.kept[id]; old == nil || old.Start != beat.Start || old.Role != beat.Role || !slices.Equal(old.Addrs, beat.Addrs) {
			k.links.Keep(id, k.addrsOf(id, beat))
			if beat.Peer == k.settings.Founder {
				k.links.Pursue(id) // only a founder's folder can be from a time when it knew nobody to dial
			}
			k.unsaved.Store(true)
		}
	}
	for id := range k.kept {
		if kept[id] == nil {
			k.links.Release(id)
			k.unsaved.Store(true)
		}
	}
	k.kept = kept
}

func (k *keeper) addrsOf(id peer.ID, beat *protocol.Heartbeat) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, text := range beat.Addrs {
		// A later version may announce a kind of address that this one cannot read.
		if addr, err := ma.NewMultiaddr(text); err == nil && text != link.Through(k.links.ID()) {
			addrs = append(addrs, addr)
		}
	}
	for _, seed := range k.seeds {
		if seed.ID == id {
			addrs = append(addrs, seed.Addrs...)
		}
	}
	return ma.Unique(addrs)
}
