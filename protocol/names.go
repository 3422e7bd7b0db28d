package protocol

// The libp2p protocol IDs.
const (
	// HelloID carries one Hello each way.
	HelloID = "/triplemesh/hello/1"
	// PingID is answered with one byte.
	PingID = "/triplemesh/ping/1"
	// PunchID carries one Punch each way.
	PunchID = "/triplemesh/punch/1"
	// CallID carries a series of Request and Reply pairs.
	CallID = "/triplemesh/call/1"
	// CANID carries such pairs too, for the requests whose op is a Route.
	CANID = "/triplemesh/can/1"
	// GuestID carries HTTP/1.1, from a guest to a storage member.
	GuestID = "/triplemesh/guest/1"
)

// KademliaID is the protocol ID of a swarm's DHT.
func KademliaID(swarm string) string { return "/triplemesh/" + swarm + "/kad/1.0.0" }

// HeartbeatTopic is the gossip topic of a swarm's Heartbeat messages.
func HeartbeatTopic(swarm string) string { return "/triplemesh/" + swarm + "/heartbeat/1" }

// HintTopic is the gossip topic of a swarm's hints of the given name.
func HintTopic(swarm, name string) string { return "/triplemesh/" + swarm + "/hint/1/" + name }
