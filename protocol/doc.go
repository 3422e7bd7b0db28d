// Package protocol defines what Triplemesh nodes say to each other: the
// messages, their framing, the libp2p protocol IDs and the gossip topics.
//
// A stream carries frames, each a protobuf message after its length as an
// unsigned varint. A link opens with a [Hello] each way on [HelloID], and no
// other stream is served until that has admitted the peer. On [CallID], each
// [Request] is answered by one [Reply] before the next is sent; resetting the
// stream cancels the call.
//
// Fields may be added within a version. Any change that an older node would
// misread takes a new version in the protocol ID or topic.
package protocol
