package api

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// The names of server-sent events, whose data is a Subscription, a Notification, a Missed or an Error.
const (
	EventSubscribed   = "subscribed"
	EventNotification = "notification"
	EventMissed       = "missed"
	EventFailure      = "failure"
)

// EventID is the ID of the event after which a client has the notifications up
// to seq. That of EventSubscribed, for seq 0, is not "0": as a Last-Event-ID,
// "0" means that the client has not been connected before.
func EventID(seq uint64) string {
	if seq == 0 {
		return "00"
	}
	return strconv.FormatUint(seq, 10)
}

// Subscription describes a subscription in force.
type Subscription struct {
	Name string `json:"name"`
	// Pattern is four terms, with _ for any. A subscription has it or a Query.
	Pattern  string `json:"pattern,omitempty"`
	Query    string `json:"query,omitempty"`
	Union    bool   `json:"union,omitempty"`
	Inferred bool   `json:"inferred,omitempty"`
	Match    string `json:"match,omitempty"`
	Notify   string `json:"notify,omitempty"`
	Durable  bool   `json:"durable"`
	// Owner is "token NAME", "invite ID" or "anonymous", unless a user of a node with all rights has made it.
	Owner string `json:"owner,omitempty"`
	// Unacknowledged is given in a list, for those that are durable.
	Unacknowledged uint64 `json:"unacknowledged,omitempty"`
	// Webhook is the URL to which the swarm posts, without its user, password and query. LastError says why the last post failed, until one succeeds.
	Webhook   string `json:"webhook,omitempty"`
	LastError string `json:"last_error,omitempty"`
}

// Webhook asks the swarm to post a subscription's notifications. Secret may be left out.
type Webhook struct {
	URL    string `json:"webhook"`
	Secret string `json:"secret,omitempty"`
}

// Forwarded is the reply to a Webhook.
type Forwarded struct {
	Subscription
	Secret   string   `json:"secret"`
	Warnings []string `json:"warnings,omitempty"`
}

// NewSubscription describes a subscription.
func NewSubscription(s source.Subscription) Subscription {
	described := Subscription{
		Name: s.Name, Query: s.Query, Union: s.Union, Inferred: s.Inferred, Match: string(s.Match), Notify: string(s.Notify),
		Durable: s.Durable, Owner: s.Owner, Unacknowledged: s.Unacknowledged, Webhook: fetch.Redacted(s.Webhook), LastError: s.Trouble,
	}
	if s.Query == "" {
		described.Pattern = FormatPattern(s.Pattern)
	}
	return described
}

// The values of Notification.Op.
const (
	OpAdd    = "add"
	OpRemove = "remove"
)

// Notification is one match of a subscription. A signal has neither Bindings nor Quads.
type Notification struct {
	Seq uint64 `json:"seq"`
	Op  string `json:"op"`
	// Graph is an IRI or a blank node, and nil for the unnamed graph or for several.
	Graph *string `json:"graph"`
	// Bindings is one row, as in SPARQL JSON results.
	Bindings json.RawMessage `json:"bindings,omitempty"`
	// Quads are lines of N-Quads.
	Quads []string `json:"quads,omitempty"`
	// Commit caused it. A swarm of level 1 has none.
	Commit string `json:"commit,omitempty"`
}

// NewNotification describes a notification.
func NewNotification(from source.Notification) Notification {
	n := Notification{Seq: from.Seq, Op: OpAdd}
	if from.Removed {
		n.Op = OpRemove
	}
	if from.Commit != 0 {
		n.Commit = from.Commit.String()
	}
	switch from.Graph.Kind() {
	case rdf.KindIRI:
		n.Graph = new(from.Graph.Value())
	case rdf.KindBlank:
		n.Graph = new(from.Graph.String())
	}
	for _, quad := range from.Quads {
		n.Quads = append(n.Quads, quad.String())
	}
	if from.Bindings != nil {
		vars := slices.Sorted(maps.Keys(from.Bindings))
		row := make([]rdf.Term, len(vars))
		for i, name := range vars {
			row[i] = from.Bindings[name]
		}
		n.Bindings = results.AppendBinding(nil, vars, row)
	}
	return n
}

// Terms reads the bindings back.
func (n Notification) Terms() (map[string]rdf.Term, error) {
	return results.ReadBinding(n.Bindings)
}

// Missed stands in place of notifications that were lost to a limit, up to the one numbered Seq.
type Missed struct {
	Seq     uint64 `json:"seq"`
	Message string `json:"message"`
}

func (m *Missed) Error() string { return m.Message }

// Acknowledgement lets a subscription forget its notifications up to Seq.
type Acknowledgement struct {
	Seq uint64 `json:"seq"`
}
