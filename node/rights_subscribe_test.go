package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/rdf"
)

// lastQuad is written last, in a graph that every caller here may read. Each of twinInterests matches it.
var lastQuad = rdf.Quad{S: "<x:last>", P: "<x:link>", O: "<x:last>", G: "<x:a1>"}

var twinInterests = []source.Interest{
	{},
	{Pattern: rdf.Pattern{P: "<x:link>"}, Notify: source.NotifyEvent},
	{Query: "SELECT * { GRAPH ?g { ?s <x:link> ?o . ?o ?p ?v } }"},
	{Query: "SELECT * { ?s <x:link> ?o . ?o <x:link> ?far }", Union: true, Match: source.MatchChain, Initial: true},
	{Query: "SELECT * { GRAPH ?g { ?s <x:link> ?o } FILTER NOT EXISTS { GRAPH <x:b> { ?o <x:p0> ?v } } }", Match: source.MatchChain},
	{Query: "SELECT * { GRAPH ?g { ?s <x:link> ?o } FILTER NOT EXISTS { ?o <x:p1> ?v } }", Match: source.MatchChain, Initial: true},
	// The query engine answers these.
	{Query: "SELECT ?s (COUNT(*) AS ?n) { GRAPH ?g { ?s <x:link> ?o } } GROUP BY ?s", Match: source.MatchChain, Initial: true},
	{Query: "SELECT * { GRAPH ?g { ?s <x:link> ?o OPTIONAL { ?o <x:p0> ?v } } }"},
	{Query: "SELECT * { ?s <x:link>+ ?o }", Union: true, Match: source.MatchChain},
}

// heard returns what a subscription gives up to lastQuad, in an order of its own.
func heard(t *testing.T, s *Subscription) (all []string) {
	t.Helper()
	for {
		n := must(s.Next(t.Context()))(t)
		slices.SortFunc(n.Quads, func(a, b rdf.Quad) int { return strings.Compare(a.String(), b.String()) })
		all = append(all, fmt.Sprint(n.Removed, n.Graph, n.Quads, n.Bindings))
		if slices.Contains(n.Quads, lastQuad) || n.Bindings["s"] == lastQuad.S {
			return slices.Sorted(slices.Values(all))
		}
	}
}

func TestASubscriberHearsAStoreWithOnlyItsGraphs(t *testing.T) {
	for seed, read := range [][]string{{"x:a*"}, {"x:a1", "x:b", "default"}} {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			t.Parallel()
			random, whole, part := rand.New(rand.NewPCG(uint64(seed), 22)), openOnLoopback(t, Config{}), openOnLoopback(t, Config{})
			guest := joinWith(t, whole, "", Rights{Read: read}, Config{})
			w := &twins{t: t, visitors: [2]visitor{{node: whole}, {node: part}}, readable: must(rights.ParseGraphs(read))(t)}
			var stored []rdf.Quad
			round := func() {
				var puts []rdf.Quad
				for range 50 {
					puts = append(puts, randomQuad(random, random.IntN(len(twinGraphs))))
				}
				gone := len(stored) / 3
				w.write("", puts, stored[:gone])
				stored = append(stored[gone:], puts...)
			}
			round()
			var subscriptions [][2]*Subscription
			for i, interest := range twinInterests {
				pair := [2]*Subscription{must(guest.subscribe(t.Context(), fmt.Sprint("s", i), interest))(t), must(part.subscribe(t.Context(), "", interest))(t)}
				t.Cleanup(func() { _ = pair[0].Close(context.Background()) })
				subscriptions = append(subscriptions, pair)
			}
			for range 4 {
				round()
			}
			w.write("", []rdf.Quad{lastQuad}, nil)
			for i, pair := range subscriptions {
				if got, want := heard(t, pair[0]), heard(t, pair[1]); !slices.Equal(got, want) || len(want) < 4 {
					t.Errorf("%+v:\ngot  %q\nwant %q", twinInterests[i], got, want)
				}
			}
		})
	}
}

func TestASubscriptionBelongsToItsOwner(t *testing.T) {
	ctx, n := t.Context(), openOnLoopback(t, Config{})
	owner, other := visitor{node: n, token: newToken(t, n, "owner", Rights{})}, visitor{node: n, token: newToken(t, n, "other", Rights{})}
	const resume = "GET /api/v1/events?name=news"
	owner.expect(t, http.StatusOK, resume, "")
	load(t, n, quadIn("<x:own>").String())
	other.expect(t, http.StatusConflict, resume, "")
	other.expect(t, http.StatusNotFound, "POST /api/v1/subscriptions/news/ack", `{"seq":1}`)
	other.expect(t, http.StatusNotFound, "DELETE /api/v1/subscriptions/news", "")
	if list := other.expect(t, http.StatusOK, "GET /api/v1/subscriptions", ""); list != "[]\n" {
		t.Errorf("another token is shown %s", list)
	}
	owner.expect(t, http.StatusOK, resume, "")
	owner.expect(t, http.StatusNoContent, "POST /api/v1/subscriptions/news/ack", `{"seq":1}`)
	if err := n.RevokeToken(ctx, "owner"); err != nil || len(must(n.notifier().Subscriptions(ctx))(t)) > 0 {
		t.Errorf("the subscription outlasts its token (%v)", err)
	}

	// A guest's belong to its invite, since a command that joins has a new peer ID each time. What they hold is for the rights of then.
	invite := must(n.InviteWithRights("", Rights{Read: []string{"x:*"}}, time.Hour))(t)
	visitor{node: openOnLoopback(t, Config{Invite: invite})}.expect(t, http.StatusOK, resume, "")
	later := openOnLoopback(t, Config{Invite: invite})
	visitor{node: later}.expect(t, http.StatusOK, resume, "")
	visitor{node: later}.expect(t, http.StatusForbidden, "GET /api/v1/events?inferred", "")
	if err := n.ChangeRights(ctx, later.PeerID(), &Rights{Read: []string{"x:open"}}); err != nil {
		t.Fatal(err)
	}
	visitor{node: later}.expect(t, http.StatusConflict, resume, "")
	if err := later.Unsubscribe(ctx, "news"); err != nil {
		t.Error(err)
	}
}

func TestAReaderSubscribesWithinAQuota(t *testing.T) {
	ctx, n := t.Context(), openOnLoopback(t, Config{})
	reader := restrict.Notifier(n.notifier(), rights.Caller{Rights: rights.ReadOnly, Token: "reader"}, nil, new(restrict.Quotas))
	var last source.Feed
	for i := range restrict.MaxOpen {
		name := ""
		if i < restrict.MaxNamed {
			name = fmt.Sprint("s", i)
		} else if i == restrict.MaxNamed {
			if _, err := reader.Subscribe(ctx, "more", source.Interest{}); !errors.Is(err, restrict.ErrQuota) {
				t.Errorf("one name too many ends in %v", err)
			}
		}
		last = must(reader.Subscribe(ctx, name, source.Interest{}))(t)
	}
	if _, err := reader.Subscribe(ctx, "", source.Interest{}); !errors.Is(err, restrict.ErrQuota) {
		t.Errorf("one stream too many ends in %v", err)
	}
	if err := last.Close(ctx); err != nil {
		t.Fatal(err)
	}
	must(reader.Subscribe(ctx, "s0", source.Interest{}))(t)
}

func TestAWebhookGetsOnlyWhatItsTokenMayRead(t *testing.T) {
	posts := make(chan string, 10)
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // what is cut short fails the test
		posts <- string(body)
	}))
	defer hook.Close()
	admin := openOnLoopback(t, Config{AllowURLs: []string{hook.URL}})
	owner := joinWith(t, admin, "member", ownGraph, Config{})
	app := visitor{node: admin, token: newToken(t, owner, "app", ownGraph)}
	app.expect(t, http.StatusOK, "PUT /api/v1/subscriptions/hook", `{"webhook":"`+hook.URL+`"}`)
	load(t, admin, quadIn("<x:hidden>").String()+"\n"+quadIn("<x:own>").String())
	if post := <-posts; strings.Contains(post, "hidden") || !strings.Contains(post, "x:own") {
		t.Errorf("the post is %s", post)
	}
	if err := admin.ChangeRights(t.Context(), owner.PeerID(), &Rights{Read: []string{"x:other"}}); err != nil {
		t.Fatal(err)
	}
	load(t, admin, "<x:s> <x:p> <x:later> <x:own> .")
	eventually(t, "the post is held back", func() bool {
		return strings.Contains(app.expect(t, http.StatusOK, "GET /api/v1/subscriptions", ""), "may no longer read")
	})
	if len(posts) > 0 {
		t.Errorf("the webhook gets %s", <-posts)
	}
}

func TestThePublicIsNotToldOfWebhooks(t *testing.T) {
	hook := httptest.NewServer(http.NotFoundHandler())
	defer hook.Close()
	n := openOnLoopback(t, Config{AllowURLs: []string{hook.URL}, PublicRead: true})
	owner, public := visitor{node: n}, visitor{node: n, afar: true}
	owner.expect(t, http.StatusOK, "PUT /api/v1/subscriptions/alerts", `{"webhook":"`+hook.URL+`/unguessable?key=hush"}`)
	load(t, n, "<x:s> <x:p> <x:o> .")
	eventually(t, "the owner sees the failure, without the key", func() bool {
		list := owner.expect(t, http.StatusOK, "GET /api/v1/subscriptions", "")
		return strings.Contains(list, "unguessable?xxxxx answered 404") && !strings.Contains(list, "hush")
	})
	if list := public.expect(t, http.StatusOK, "GET /api/v1/subscriptions", ""); !strings.Contains(list, "alerts") || strings.Contains(list, "unguessable") {
		t.Errorf("the public is told %s", list)
	}
}
