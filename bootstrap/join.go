package bootstrap

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	joinTimeout = 8 * time.Second
	// A node that is a member already does not depend on an answer.
	checkTimeout = 2 * time.Second
	// Nodes are often started together, so one that is not up yet is asked again.
	joinTries = 8
	joinPause = 250 * time.Millisecond
	// afterRefusal is how long the other addresses have to answer once one has refused.
	afterRefusal = time.Second
	maxSeeds     = 32
	seedFormat   = "copy a whole address as a member prints it on starting, like /ip4/192.0.2.1/tcp/4747/p2p/12D3KooW..."
)

// A swarm's name becomes part of protocol IDs and topics.
var validSwarmName = regexp.MustCompile(`^[a-z0-9]{1,64}$`).MatchString

var errUnreachable = errors.New("check that the node is running, that the address is right and that no firewall blocks the port")

// isOutOfReach reports whether a failure says nothing against the address or the swarm.
func isOutOfReach(err error) bool {
	return errors.Is(err, errUnreachable) || faultOf(err) != member.NoFault
}

// findSwarm sees to it that state has settings. It returns the answer of a bootstrap peer, if one gave any.
func (n *Network) findSwarm(ctx context.Context, config Config, state *state, token *admit.Token) (*protocol.Hello, error) {
	switch {
	case token != nil:
		return n.joinByInvite(ctx, config, state, token)
	case state.Settings == nil && state.Invited:
		return nil, fmt.Errorf("%s was told to join a private swarm and has not yet: give --invite again "+
			"(to found a swarm, use an empty --data folder)", config.Dir)
	case state.Settings == nil && len(state.Bootstrap) == 0:
		return nil, n.found(config, state)
	case state.Settings == nil:
		answer, err := n.join(ctx, config, state, nil)
		if err != nil && len(config.Bootstrap) == 0 {
			err = fmt.Errorf("%s was told to join a swarm and has not yet: %w (to found a swarm, use an empty --data folder)",
				config.Dir, err)
		}
		return answer, err
	case len(config.Bootstrap) == 0:
		return nil, nil
	}
	state.Bootstrap = config.Bootstrap
	answer, err := n.join(ctx, config, state, nil)
	if isOutOfReach(err) {
		config.Log.Warn("going on with the members that are remembered", "cause", err)
		return nil, nil
	}
	return answer, err
}

// joinByInvite knocks at the bootstrap addresses, if any are given, and else at the token's.
func (n *Network) joinByInvite(ctx context.Context, config Config, state *state, token *admit.Token) (*protocol.Hello, error) {
	if len(config.Bootstrap) == 0 {
		state.Bootstrap = slices.DeleteFunc(token.Addrs, func(text string) bool {
			_, err := parseSeeds([]string{text}, n.loopbackOnly)
			return err != nil
		})
	}
	if len(state.Bootstrap) == 0 {
		return nil, fmt.Errorf("%w invite: it has no address that this node can dial; add --bootstrap and a member's address, "+
			"or if this node listens only on loopback, --listen /ip4/0.0.0.0/tcp/4747", ErrInvalid)
	}
	return n.join(ctx, config, state, token)
}

func (n *Network) found(config Config, state *state) error {
	if config.Role == member.Client {
		return fmt.Errorf("%w configuration: a client cannot found a swarm; give --invite, or for an open swarm --bootstrap", ErrInvalid)
	}
	settings := config.Settings
	settings.Swarm = strings.ToLower(rand.Text())
	settings.Founder, settings.FounderIncarnation = n.ID(), config.Incarnation
	state.Settings, state.Level = &storedSettings{settingsMessage(settings)}, n.members.Speaks().Highest
	config.Log.Info("founded a swarm", "swarm", settings.Swarm, "open", settings.Open)
	return nil
}

// join learns the settings and the members from the first bootstrap peer to admit
// this node, and with a token, gets its pass there too.
func (n *Network) join(ctx context.Context, config Config, state *state, token *admit.Token) (*protocol.Hello, error) {
	seeds, err := parseSeeds(state.Bootstrap, n.loopbackOnly)
	if err != nil {
		return nil, err
	}
	// All the nodes of a swarm may be given the same list.
	seeds = slices.DeleteFunc(seeds, func(seed peer.AddrInfo) bool { return seed.ID == n.links.ID() })
	hello, timeout, tries := new(protocol.Hello), joinTimeout, joinTries
	switch {
	case state.Settings != nil:
		hello.Swarm, hello.Pass, timeout, tries = state.Settings.Swarm, state.pass(), checkTimeout, 1
		if len(seeds) == 0 {
			return nil, nil
		}
	case len(seeds) == 0:
		return nil, fmt.Errorf("%w bootstrap address: it is this node's own; give that of a member", ErrInvalid)
	case config.Dir == "":
		tries = 1
	}
	if token != nil {
		hello.Application = token.Apply(n.ID())
	}
	answer, err := n.askAll(ctx, seeds, hello, timeout, tries)
	if err != nil {
		return nil, err
	}
	if err := n.checkAnswer(answer, state, token); err != nil {
		return nil, fmt.Errorf("cannot join through %s: %w", answer.Heartbeat.Peer, err)
	}
	if state.Settings == nil {
		state.Settings, state.Pass = &storedSettings{answer.Settings}, answer.Granted.GetGrants()
	}
	if err := errors.Join(n.members.Meet(answer.Heartbeat), n.members.Merge(answer.Members)); err != nil {
		config.Log.Warn("a member is left out", "cause", err)
	}
	return answer, nil
}

// checkAnswer makes sure that whoever speaks for a private swarm is a member of it.
func (n *Network) checkAnswer(answer *protocol.Hello, state *state, token *admit.Token) error {
	swarm := swarmOf(answer.Settings)
	switch {
	case token != nil:
		if swarm != token.Swarm || answer.Settings.Open {
			return errors.New("the invite is for another swarm")
		}
		if _, err := swarm.Verify(n.ID(), answer.Granted); err != nil {
			return fmt.Errorf("it gave no good pass: %w", err)
		}
	case state.Settings != nil && !state.Settings.Open:
		swarm = swarmOf(state.Settings.Settings)
	case answer.Settings.Open:
		return nil
	default:
		return admit.ErrNoPass
	}
	if standing, err := swarm.Verify(answer.Heartbeat.Peer, answer.Pass); err != nil || !standing.Access.Writes() {
		return errors.New("it is a reader, or no member at all; give another member's address")
	}
	return nil
}

// askAll returns the first good answer. Its error is out of reach only if no
// seed gave a firmer reason.
func (n *Network) askAll(ctx context.Context, seeds []peer.AddrInfo, hello *protocol.Hello, timeout time.Duration, tries int) (*protocol.Hello, error) {
	asking, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	answers, failures := make([]*protocol.Hello, len(seeds)), make([]error, len(seeds))
	var askers sync.WaitGroup
	for i, seed := range seeds {
		askers.Go(func() {
			answers[i], failures[i] = n.ask(asking, seed, hello, tries)
			if failures[i] == nil {
				cancel()
			} else if errors.Is(failures[i], link.ErrRefused) && len(seeds) > 1 {
				select {
				case <-time.After(afterRefusal):
					cancel()
				case <-asking.Done():
				}
			}
		})
	}
	askers.Wait()
	if i := slices.Index(failures, nil); i >= 0 {
		return answers[i], nil
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	firm := slices.DeleteFunc(slices.Clone(failures), isOutOfReach)
	if len(firm) > 0 {
		refusal := slices.IndexFunc(firm, func(err error) bool { return errors.Is(err, link.ErrRefused) })
		failures = firm
		if refusal >= 0 && hello.Application != nil {
			return nil, firm[refusal] // the members of one swarm give one reason
		}
	}
	// Advice on firewalls for members that are down would bury a fault that is known.
	if i := slices.IndexFunc(failures, func(err error) bool { return faultOf(err) != member.NoFault }); i >= 0 {
		return nil, failures[i]
	}
	return nil, errors.Join(failures...)
}

func (n *Network) ask(ctx context.Context, seed peer.AddrInfo, hello *protocol.Hello, tries int) (*protocol.Hello, error) {
	where := fmt.Sprintf("%s/p2p/%s", seed.Addrs[0], seed.ID)
	for {
		answer, err := n.links.Inquire(ctx, seed, hello)
		switch {
		case err == nil && (!validSwarmName(answer.GetSettings().GetSwarm()) || answer.GetHeartbeat().GetPeer() != seed.ID.String()):
			return nil, fmt.Errorf("cannot join through %s: its answer is malformed; give another member's address", where)
		case err == nil:
			return answer, nil
		case errors.Is(err, link.ErrRefused):
			return nil, fmt.Errorf("cannot join through %s: %w", where, err)
		case errors.Is(err, link.ErrWrongPeer):
			return nil, fmt.Errorf("cannot join through %s: %w; copy the address that it prints on starting", where, err)
		case faultOf(err) != member.NoFault:
			return nil, fmt.Errorf("cannot reach the member at %s: %w", where, err)
		case errors.Is(err, context.DeadlineExceeded):
			err = errors.New("no answer in time")
		case errors.Is(err, link.ErrNoAddress) && !hasIP(seed.Addrs[0]):
			err = errors.New("the name does not resolve")
		}
		tries--
		if tries > 0 {
			select {
			case <-time.After(joinPause):
				continue
			case <-ctx.Done():
			}
		}
		return nil, fmt.Errorf("cannot reach the member at %s: %w; %w", where, err, errUnreachable)
	}
}

func hasIP(addr ma.Multiaddr) bool { return addr[0].Code() == ma.P_IP4 || addr[0].Code() == ma.P_IP6 }

// parseSeeds reads bootstrap addresses, and groups them by peer.
func parseSeeds(texts []string, loopbackOnly bool) ([]peer.AddrInfo, error) {
	if len(texts) > maxSeeds {
		return nil, fmt.Errorf("%w bootstrap addresses: give at most %d", ErrInvalid, maxSeeds)
	}
	var seeds []peer.AddrInfo
	for _, text := range texts {
		whole, err := ma.NewMultiaddr(strings.TrimSpace(text))
		addr, id := peer.SplitAddr(whole)
		var problem string
		switch {
		case err != nil:
			problem = "it is not a multiaddr; " + seedFormat
		case id == "":
			problem = "it does not end in /p2p/ and a peer ID; " + seedFormat
		case !isTransport(addr):
			problem = "it names no TCP or QUIC port; " + seedFormat
		case loopbackOnly && !link.IsLoopback(addr):
			problem = "this node listens only on loopback, so it stays there; add --listen /ip4/0.0.0.0/tcp/4747"
		}
		if problem != "" {
			return nil, fmt.Errorf("%w bootstrap address %q: %s", ErrInvalid, text, problem)
		}
		i := slices.IndexFunc(seeds, func(seed peer.AddrInfo) bool { return seed.ID == id })
		if i < 0 {
			i, seeds = len(seeds), append(seeds, peer.AddrInfo{ID: id})
		}
		seeds[i].Addrs = append(seeds[i].Addrs, addr)
	}
	return seeds, nil
}
