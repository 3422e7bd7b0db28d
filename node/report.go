package node

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

func (n *Node) report(ctx context.Context) (status.Swarm, error) {
	// A guest that no member serves says what it sees of them itself.
	if n.guest.client() != nil {
		if swarm, err := n.guest.status(ctx); err == nil {
			return swarm, nil
		}
	}
	details, judged := n.askHealth(ctx)
	reasoning := n.askReasoning(details)
	reports, reasons := n.member.Report(details)
	cutShort, latestRun := details.Err() != nil, reasoning()
	verdict := judged()
	if len(reasons) == 0 && verdict.Health != status.OK {
		verdict = n.member.Health.Ask(ctx) // the swarm may have settled since
	}
	if cutShort || len(reasons) == 0 && verdict.Health == status.Unavailable {
		reasons = append(reasons, verdict.Sentence)
	}
	settings, members := n.member.CurrentSettings(), n.network.Members()
	swarm := status.Swarm{
		PeerID: n.PeerID(), Addrs: append([]string{}, n.Addrs()...),
		Unsettled: append([]string{}, reasons...), Reasoning: latestRun,
		Health: verdict.Health, Summary: verdict.Sentence, Copies: verdict.Copies,
		BoundMoves: n.member.Shards.BoundMoves(),
		Settings: status.Settings{
			Open: settings.Open, Replicas: settings.Replicas, Bucket: settings.Bucket,
			Balance: settings.Balance, RepairAfter: settings.RepairAfter.String(),
		},
	}
	swarm.Level, swarm.Lagging = n.describeLevel()
	swarm.Warnings = balance.SiteWarnings(members.Members(), settings.Replicas, level.Level(swarm.Level) > level.First)
	swarm.Queued, _ = n.member.Outbox.Waiting() // the reasons give the obstacle
	var err error
	swarm.SetAside, err = n.shelf.SetAside()
	if err == nil {
		swarm.Refused, err = n.countRefused()
	}
	if err != nil {
		return swarm, fmt.Errorf("listing the data folder: %w", err)
	}
	for _, m := range members.Members() {
		load := cmp.Or(reports[m.Peer].GetLoad(), m.Load)
		if shards := load.DhtShards + load.CanZones; m.Alive && m.Role != member.Storage && shards > 0 {
			swarm.Unsettled = append(swarm.Unsettled, fmt.Sprintf("%s has %d shards to hand over to storage members", m.Peer, shards))
		}
		beat := members.Heartbeat(m.Peer)
		var indirect map[string]string
		if m.Peer == swarm.PeerID {
			indirect = n.indirectLinks()
		} else if report := reports[m.Peer]; report != nil {
			indirect = map[string]string{}
			maps.Copy(indirect, report.IndirectLinks)
		}
		swarm.Members = append(swarm.Members, status.Member{
			PeerID: m.Peer, Name: m.Name, Site: m.Site, Alive: m.Alive && !slices.Contains(verdict.Down, m.Peer), Role: string(m.Role), Link: string(members.Link(m.Peer)), IndirectLinks: indirect,
			Entries:    status.PerIndex{DHT: load.DhtEntries, CAN: load.CanEntries},
			Shards:     status.PerIndex{DHT: uint64(load.DhtShards), CAN: uint64(load.CanZones)},
			BytesMoved: reports[m.Peer].GetBytesMoved(), Access: beat.GetAccess(), Invite: beat.GetInvite(), Full: m.Full,
			Version: beat.GetVersion(), Levels: status.Levels{Lowest: uint32(m.Speaks.Lowest), Highest: uint32(m.Speaks.Highest)},
		})
	}
	n.describeRights(&swarm)
	if reason := n.network.ShutOut(); reason != "" {
		swarm.Unsettled, swarm.Summary = []string{reason}, reason // the others follow from it, and would advise a recovery
	}
	swarm.Settled = len(swarm.Unsettled) == 0
	return swarm, ctx.Err()
}

// describeLevel also goes by the members' heartbeats, since a client may be older than its swarm.
func (n *Node) describeLevel() (swarm uint32, lagging []string) {
	table, members := n.network.Members(), n.member.Roster.Members()
	current := table.Level()
	for _, m := range members {
		current = max(current, member.LevelShownBy(table.Heartbeat(m.Peer)))
	}
	if slices.ContainsFunc(members, func(m member.Member) bool { return m.Speaks.Highest > current }) {
		lagging = member.Lagging(members, current+1)
	}
	return uint32(current), lagging
}

// indirectLinks lists the exceptions, since a list of all links grows with the square of the swarm.
func (n *Node) indirectLinks() map[string]string {
	members, links := n.network.Members(), map[string]string{}
	for _, m := range members.Members() {
		if link := members.Link(m.Peer); m.Alive && (link == member.LinkRelayed || link == member.LinkNone) {
			links[m.Peer] = string(link)
		}
	}
	return links
}
