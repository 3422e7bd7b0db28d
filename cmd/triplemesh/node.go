package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/node"
)

func (a *app) nodeCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "node",
		Short: "Run a node",
		Long: `Run a node in the foreground, until SIGINT or SIGTERM.

With an empty data folder and neither --invite nor --bootstrap, the node founds a
swarm, private unless --open, and its --replicas, --bucket, --balance and
--repair-after become the swarm's, until the verb settings changes them.
Later it restarts with --data alone.`,
		Example: `  triplemesh node --data ./first
  triplemesh node --data ./second --invite "$(triplemesh invite --data ./first)"
  triplemesh node --data ./open --bootstrap /ip4/192.0.2.7/tcp/4747/p2p/12D3KooW...`,
		Args: noArgs,
	}
	var config node.Config
	flags := verb.Flags()
	flags.SortFlags = false
	flags.StringVar(&config.DataDir, "data", defaultDataDir(), "keep the node's identity and data in `DIR`")
	flags.StringSliceVar(&config.Listen, "listen", nil, "meet peers on this `MULTIADDR` (default TCP and QUIC on port 4747)")
	address := flags.String("api", "", "serve HTTP on `HOST:PORT` (default "+defaultAPI+")")
	flags.StringVar(&config.Invite, "invite", "", "join a private swarm with this `TOKEN`")
	flags.StringSliceVar(&config.Bootstrap, "bootstrap", nil, "join the swarm through this `MULTIADDR`")
	flags.BoolVar(&config.Open, "open", false, "found a swarm that anyone can join")
	enlisting := addEnlistmentFlags(verb)
	addChoice(verb, &config.Role, "role", "what the node does for the swarm (default storage)", "storage", "client", "bootstrap")
	flags.Float64Var(&config.Capacity, "capacity", 0, "the node's `SHARE` of the load, relative to others (default 1)")
	flags.StringVar(&config.Name, "name", "", "the `NAME` that status shows for the node; none forgets the one given before")
	flags.StringVar(&config.Site, "site", "", "the `NAME` of the node's site; copies of a shard go to different sites")
	diskLimit := flags.String("disk-limit", "", "refuse the puts and shards that would take the store beyond this `SIZE`, such as 50GiB")
	flags.StringSliceVar(&config.Announce, "announce", nil, "tell peers that this `MULTIADDR` leads here; none forgets those given before")
	flags.BoolVar(&config.MapPorts, "map-ports", false, "ask the router to forward the ports, by UPnP or NAT-PMP")
	flags.BoolVar(&config.MDNS, "mdns", false, "look for the swarm's members on the local network")
	flags.BoolVar(&config.StrictRouting, "strict-routing", false, "find shards only through Kademlia and the CAN, never by asking members")
	certificate := flags.String("tls-cert", "", "serve HTTPS with the PEM certificates in this `FILE`; none forgets those given before")
	key := flags.String("tls-key", "", "the PEM `FILE` with the key for --tls-cert")
	options := addNodeFlags(verb, &config, "info")

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		if config.DataDir == "" {
			return usagef("say where the node keeps its data, with --data DIR")
		}
		config.PublicGraphs = a.expandGraphs(config.PublicGraphs)
		if err := options.apply(verb, &config, a.stderr); err != nil {
			return err
		}
		security, err := loadTLS(*certificate, *key)
		if err != nil {
			return err
		}
		if *diskLimit != "" {
			config.DiskLimit, err = parseSize(*diskLimit)
			if err != nil {
				return usagef("--disk-limit: %w", err)
			}
		}
		if err := enlisting.prepare(verb.Context(), &config); err != nil {
			return unlessStopped(verb.Context(), err)
		}
		paceCollector()
		for {
			if err := a.runNode(verb.Context(), config, *address, security); !errors.Is(err, errLost) {
				return err
			}
		}
	}
	return verb
}

func (a *app) runNode(ctx context.Context, config node.Config, address string, security *tlsSetting) (err error) {
	running, err := startNode(ctx, config, address, security)
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer func() { err = errors.Join(err, running.stop()) }()
	if err := running.announce(); err != nil {
		return err
	}
	a.introduce(running)
	return running.wait(ctx)
}

// unlessStopped makes an interrupt during start-up as clean a stop as a later one.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// introduce prints how to use and to join a node.
func (a *app) introduce(r *runningNode) {
	lines := newTable(a.stdout, "peer", r.PeerID())
	addrs := r.Addrs()
	for _, addr := range addrs {
		lines.add("address", addr)
	}
	lines.add("api", r.url)
	lines.add("console", r.url+"/")
	lines.add("sparql", r.url+"/sparql")
	lines.add("use it", "triplemesh status --data "+shellWord(r.dir))
	// A token is a secret, and this output often goes to a log.
	switch access := r.Access(); {
	case access == "admin":
		lines.add("swarm", "private, and this node is an admin")
		lines.add("join it", `triplemesh node --data DIR --invite "$(triplemesh invite --data `+shellWord(r.dir)+`)"`)
		lines.add("keep it", "triplemesh recovery-key --data "+shellWord(r.dir)+" prints a key to keep elsewhere, by which the swarm outlives its admins")
	case access != "":
		lines.add("swarm", "private, and this node is a "+access)
		lines.add("join it", "triplemesh node --data DIR --invite TOKEN, with a token from an admin")
	case len(addrs) > 0:
		lines.add("join it", "triplemesh node --data DIR --bootstrap "+addrs[0])
	}
	_ = lines.flush() // a node runs on though nobody reads its output
}
