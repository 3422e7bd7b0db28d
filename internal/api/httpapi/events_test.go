package httpapi_test

import (
	"reflect"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestSubscriptionDeliversResumesAndEnds(t *testing.T) {
	f := start(t, httpapi.Config{})
	ctx := t.Context()
	const name = "../a name/?"
	quad := rdf.Quad{S: "<e:s>", P: "<e:p>", O: rdf.Literal("two\n\nevent: lines"), G: "<e:g>"}
	pattern := source.Interest{Pattern: rdf.Pattern{P: quad.P, G: rdf.DefaultGraph}}

	feed, err := f.client.Subscribe(ctx, name, pattern)
	if err != nil {
		t.Fatal(err)
	}
	f.notifier.deliver <- []source.Notification{{Seq: 1, Removed: true, Commit: 0x1ab, Graph: quad.G, Quads: []rdf.Quad{quad}}}
	want := []api.Notification{{Seq: 1, Op: "remove", Graph: new("e:g"), Quads: []string{quad.String()}, Commit: "00000000000001ab"}}
	if got, err := feed.Next(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	feed.Close()
	<-f.notifier.closed
	if f.notifier.acknowledged != 0 {
		t.Error("sending a notification acknowledged it")
	}

	feed, err = f.client.Resume(ctx, name, pattern, 1)
	if err != nil {
		t.Fatal(err)
	}
	defer feed.Close()
	list, err := f.client.Subscriptions(ctx)
	if want := (api.Subscription{Name: name, Pattern: "_ <e:p> _ default", Durable: true}); err != nil || len(list) != 1 || list[0] != want {
		t.Errorf("the list is %+v, %v", list, err)
	}
	if f.notifier.acknowledged != 1 {
		t.Error("Last-Event-ID acknowledged nothing")
	}
	if err := f.client.Acknowledge(ctx, name, 2); err != nil || f.notifier.acknowledged != 2 {
		t.Errorf("acknowledged up to %d, %v", f.notifier.acknowledged, err)
	}

	if err := f.client.Unsubscribe(ctx, name); err != nil {
		t.Error(err)
	}
	for _, after := range []uint64{0, 2} {
		_, err = f.client.Resume(ctx, name, pattern, after)
		wantFailure(t, err, 404, "no such subscription")
		_, err = f.client.Resume(ctx, "", pattern, after)
		wantFailure(t, err, 409, "cannot resume")
	}

	f.server.Close()
	_, err = feed.Next()
	wantFailure(t, err, 503, "shutting down")
}
