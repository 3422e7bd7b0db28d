package node

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

func collect[T any](t *testing.T, items iter.Seq2[T, error]) (all []T) {
	t.Helper()
	for item, err := range items {
		all = append(all, must(item, err)(t))
	}
	return all
}

// answeredCalls tries every kind of call, so one that is added later is too. It goes round the caller's own program.
func answeredCalls(t *testing.T, from, to *Node) (answered []string) {
	t.Helper()
	ops := new(protocol.Request).ProtoReflect().Descriptor().Oneofs().ByName("op").Fields()
	for i := range ops.Len() {
		req := new(protocol.Request)
		req.ProtoReflect().Mutable(ops.Get(i))
		if resp := must(from.network.RPC().Call(t.Context(), to.PeerID(), req))(t); !strings.HasPrefix(resp.Error, "refused: ") {
			answered = append(answered, string(ops.Get(i).Name()))
		}
	}
	return answered
}

func TestAGuestWithAChangedProgramGainsNothing(t *testing.T) {
	ctx, holder := t.Context(), openOnLoopback(t, Config{})
	guest := joinWith(t, holder, "", ownGraph, Config{})
	trusted := openOnLoopback(t, Config{Role: "client", Invite: must(holder.Invite("member", time.Hour))(t)})
	if answered := answeredCalls(t, guest, holder); len(answered) > 0 {
		t.Errorf("a holder answers %v", answered)
	}
	writer := joinWith(t, holder, "", Rights{Read: []string{"*"}, Write: []string{"x:own"}}, Config{})
	if answered := answeredCalls(t, writer, holder); !slices.Equal(answered, []string{"probe", "read", "list", "report"}) {
		t.Errorf("a guest that may read everything is answered %v", answered)
	}

	for _, held := range holder.member.Shards.Holdings() {
		whole := &protocol.Part{Shard: held.Shard.Id, Spans: []*protocol.Span{{Lo: held.Shard.Region.Lo, Hi: held.Shard.Region.Hi}}}
		read := &protocol.Request{Parts: []*protocol.Part{whole}, Op: &protocol.Request_Read{Read: &protocol.Read{}}}
		refusal, space := must(writer.network.RPC().Call(ctx, holder.PeerID(), read))(t).Error, shard.Space(held.Shard)
		if hasSecrets := space == keyspace.Mail || space == keyspace.Records; hasSecrets != (refusal != "") {
			t.Errorf("a read of the space %c gets the refusal %q", space, refusal)
		}
	}

	// The link proves the peer, so the stream makes nobody the node's operator.
	holdersToken := must(loadToken(holder.config.DataDir))(t)
	for _, token := range []string{"", holdersToken} {
		if _, err := client.Through(guest.guest.transport, token).Tokens(ctx); err == nil || !strings.Contains(err.Error(), "own token") {
			t.Errorf("listing the tokens ends in %v", err)
		}
	}

	newToken(t, holder, "app", ownGraph)
	if edition := guest.member.Shards.Charter.Current().Edition; edition != 0 {
		t.Errorf("the guest has been given the charter's edition %d", edition)
	}

	leaf := holder.member.Shards.Holdings()[slices.IndexFunc(holder.member.Shards.Holdings(), func(h shard.Holding) bool { return h.Shard.Place != nil })].Shard
	published := &keyNoter{Records: holder.network.Records()}
	if err := dht.Publish(ctx, published, leaf); err != nil {
		t.Fatal(err)
	}
	must(trusted.network.Records().Get(ctx, published.key))(t)
	if record, err := guest.network.Records().Get(ctx, published.key); err == nil {
		t.Errorf("the guest gets the record %q", record)
	}

	var heard [2]atomic.Int64
	for i, n := range []*Node{guest, trusted} {
		defer must(n.network.Hints().Listen("news", func(string, []byte) { heard[i].Add(1) }))(t)()
	}
	eventually(t, "a member has heard hints", func() bool { return holder.network.Hints().Publish("news", []byte("x")) == nil && heard[1].Load() > 10 })
	if heard[0].Load() > 0 {
		t.Error("the guest hears hints")
	}
}

type keyNoter struct {
	dht.Records
	key string
}

func (k *keyNoter) Put(ctx context.Context, key string, value []byte) error {
	k.key = key
	return k.Records.Put(ctx, key, value)
}

func TestAnAdminChangesAClientsRights(t *testing.T) {
	ctx, admin := t.Context(), openOnLoopback(t, Config{})
	load(t, admin, quadIn("<x:own>").String()+"\n"+quadIn("<x:other>").String())
	invite := must(admin.Invite("member", time.Hour))(t)
	peer := openOnLoopback(t, Config{Role: "client", Invite: invite})
	sees := func(n *Node, quads int64) func() bool {
		return func() bool {
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			count, err := n.Count(ctx, rdf.Pattern{})
			return err == nil && count == quads
		}
	}
	if err := admin.ChangeRights(ctx, peer.PeerID(), &ownGraph); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the client sees only its graph", sees(peer, 1))
	if answered := answeredCalls(t, peer, admin); len(answered) > 0 {
		t.Errorf("a holder still answers %v", answered)
	}
	peer.network.SetRole(ctx, member.Storage)
	if role := admin.network.Members().Role(peer.PeerID()); role == member.Storage {
		t.Error("the client has made itself a storage member")
	}
	peer.network.SetRole(ctx, member.Client)

	if err := admin.ChangeRights(ctx, peer.PeerID(), nil); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the client is trusted again", func() bool { return peer.guest.client() == nil && sees(peer, 2)() })

	// Whoever comes by the invite later has the new rights from its first request.
	if err := admin.ChangeRights(ctx, invite, &ownGraph); err != nil {
		t.Fatal(err)
	}
	late := openOnLoopback(t, Config{Role: "client", Invite: invite})
	if count := must(late.Count(ctx, rdf.Pattern{}))(t); count != 1 {
		t.Errorf("a later client sees %d quads", count)
	}
	if err := admin.ChangeRights(ctx, admin.PeerID(), &ownGraph); err == nil {
		t.Error("an admin's rights were changed")
	}
}

// Each method is to give at a guest what it gives at a member, once the hidden graph is left aside.
func TestAGuestOffersWhatAMemberDoes(t *testing.T) {
	ctx, holder := t.Context(), openOnLoopback(t, Config{Union: true})
	start := load(t, holder, quadIn("<x:hidden>").String())
	guest := joinWith(t, holder, "", Rights{Write: []string{"x:own", "default"}}, Config{})
	odd := rdf.Quad{S: "_:b", P: "<x:p>", O: rdf.LangLiteral("line\n\"é\"\x1e", "en-GB"), G: "<x:own>"}
	if err := guest.Put(ctx, odd, quadIn("")); err != nil || lastAuthor(t, holder) != guest.PeerID() || guest.Access() != "writer" {
		t.Fatalf("%v; the author is %s, and the guest a %s", err, lastAuthor(t, holder), guest.Access())
	}
	if err := guest.Put(ctx, quadIn("<x:own>"), quadIn("<x:hidden>")); !errors.Is(err, ErrForbidden) {
		t.Errorf("a put beyond its rights ends in %v", err)
	}
	if _, err := guest.Load(ctx, strings.NewReader("<x:a> <x:p> <x:o> .\noops"), LoadOptions{Format: "nt"}); !errors.Is(err, ErrInvalid) {
		t.Errorf("a malformed document ends in %v", err)
	}
	if got := collect(t, guest.Get(ctx, rdf.Pattern{})); len(got) != 2 || !slices.Contains(got, odd) {
		t.Errorf("it gets %q", got)
	}
	query := func(text string) *Result {
		result := must(guest.Query(ctx, text, QueryOptions{}))(t)
		t.Cleanup(result.Close)
		return result
	}
	table := query("SELECT ?vars ?bindings ?none { GRAPH ?g { ?vars ?p ?bindings } }")
	if rows := collect(t, table.Rows()); len(rows) != 1 || !slices.Equal(rows[0], []rdf.Term{odd.S, odd.O, ""}) || len(table.Vars()) != 3 || table.Commit() == "" {
		t.Errorf("the rows of %v are %q", table.Vars(), rows)
	}
	if built := collect(t, query("CONSTRUCT WHERE { ?s ?p ?o }").Quads()); !slices.Equal(built, []rdf.Quad{quadIn("")}) || !query("ASK { ?s ?p ?o }").Boolean() {
		t.Errorf("the default graph is %q", built)
	}
	if text := (visitor{node: guest}).expect(t, http.StatusOK, "GET /sparql?query=SELECT * { ?s ?p ?o }", ""); strings.Contains(text, "en-GB") {
		t.Errorf("the guest's default graph is the union, as only the holder's is: %s", text)
	}
	if _, err := guest.Query(ctx, "oops", QueryOptions{}); !errors.Is(err, ErrInvalid) {
		t.Errorf("a malformed query ends in %v", err)
	}

	var done Committed
	var patch strings.Builder
	if err := guest.Update(ctx, "CLEAR ALL", QueryOptions{Message: "all", Committed: &done}); err != nil || done.Removed != 2 {
		t.Errorf("the update has done %+v (%v)", done, err)
	}
	must(guest.Revert(ctx, done.ID, ""))(t)
	must(guest.Diff(ctx, &patch, start, ""))(t)
	if log := collect(t, guest.Log(ctx, rdf.Pattern{}, "")); len(log) != 3 || log[1].Committed != done || strings.Count(patch.String(), "\nA ") != 2 {
		t.Errorf("the log is %+v, and the patch\n%s", log, &patch)
	}
	validation := must(guest.Validate(ctx, ValidateOptions{Shapes: strings.NewReader(anyValueBad)}))(t)
	if report := fmt.Sprint(slices.Collect(validation.Report())); validation.Conforms() || strings.Count(report, "focusNode") != 1 {
		t.Errorf("the report is %s", report)
	}
	if deleted := must(guest.Delete(ctx, rdf.Pattern{}))(t); deleted != 2 || must(holder.Count(ctx, rdf.Pattern{}))(t) != 1 {
		t.Errorf("it has deleted %d quads", deleted)
	}
	if status := must(guest.Status(ctx))(t); len(status.Members) != 2 {
		t.Errorf("its status is %+v", status)
	}
}

func TestAGuestOutlivesTheMemberThatServesIt(t *testing.T) {
	ctx, founder := t.Context(), openOnLoopback(t, Config{})
	invite := must(founder.Invite("member", time.Hour))(t)
	members := []*Node{founder, openOnLoopback(t, Config{Invite: invite}), openOnLoopback(t, Config{Invite: invite})}
	guest := joinWith(t, founder, "", ownGraph, Config{})
	eventually(t, "the swarm has settled", func() bool { return must(guest.Status(ctx))(t).Settled })
	guest.guest.transport.CloseIdleConnections()
	host := guest.guest.hosts()[0]
	must(guest.Count(ctx, rdf.Pattern{}))(t)
	if err := members[slices.IndexFunc(members, func(n *Node) bool { return n.PeerID() == host })].Close(); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the guest writes again", func() bool { return guest.Put(ctx, quadIn("<x:own>")) == nil })
}
