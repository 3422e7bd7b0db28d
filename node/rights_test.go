package node

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

var ownGraph = Rights{Write: []string{"x:own"}}

func lastAuthor(t *testing.T, n *Node) string {
	t.Helper()
	for commit, err := range n.Log(t.Context(), rdf.Pattern{}, "") {
		return must(commit, err)(t).Author
	}
	return ""
}

func TestATokenWorksAtEveryNodeUntilItIsRevoked(t *testing.T) {
	log := must(os.Create(filepath.Join(t.TempDir(), "log")))(t)
	logger := slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	admin := openOnLoopback(t, Config{Logger: logger})
	// The other member may not itself write that graph, and the guest may not read it.
	other := joinWith(t, admin, "member", Rights{Write: []string{"x:other"}}, Config{Logger: logger})
	guest := joinWith(t, admin, "", Rights{Read: []string{"x:other"}}, Config{Logger: logger})
	token := newToken(t, admin, "app", Rights{Read: []string{"*"}, Write: []string{"x:own"}})

	var feeds []*client.Feed
	for _, n := range []*Node{admin, other, guest} {
		visitor{node: n, token: token, afar: true}.expect(t, http.StatusOK, "POST /api/v1/quads", quadIn("<x:own>").String())
		if got := lastAuthor(t, admin); got != n.PeerID()+"/app" {
			t.Errorf("the author is %s", got)
		}
		web := httptest.NewServer(n.Handler())
		t.Cleanup(web.Close)
		feed := must(client.New(web.URL, token).Subscribe(t.Context(), "", source.Interest{}))(t)
		t.Cleanup(feed.Close)
		feeds = append(feeds, feed)
	}
	visitor{node: other, token: token}.expect(t, http.StatusOK, "POST /api/v1/quads?ack=local", `<x:s> <x:p> "queued" <x:own> .`)
	eventually(t, "the queued write has its author", func() bool { return lastAuthor(t, admin) == other.PeerID()+"/app" })

	if err := other.RevokeToken(t.Context(), "app"); !errors.Is(err, ErrForbidden) {
		t.Errorf("another owner's revoking ends in %v", err)
	}
	if err := admin.RevokeToken(t.Context(), "app"); err != nil {
		t.Fatal(err)
	}
	for i, n := range []*Node{admin, other, guest} {
		visitor{node: n, token: token}.expect(t, http.StatusUnauthorized, "GET /api/v1/quads", "")
		var err error
		for err == nil {
			_, err = feeds[i].Next()
		}
		if failure, _ := errors.AsType[*api.Error](err); failure == nil || failure.Status != http.StatusUnauthorized {
			t.Errorf("the stream ends in %v", err)
		}
	}

	for _, dir := range []string{admin.config.DataDir, other.config.DataDir, guest.config.DataDir, filepath.Dir(log.Name())} {
		_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
			if content, _ := os.ReadFile(path); bytes.Contains(content, []byte(token[len(book.TokenPrefix):])) {
				t.Errorf("%s has the token", path)
			}
			return nil
		})
	}
}

// The write is never cancelled here, so only the check before it prepares can stop it.
func TestAWriteUnderWayDoesNotOutlastItsRight(t *testing.T) {
	n := openOnLoopback(t, Config{})
	token := newToken(t, n, "app", ownGraph)
	caller := rights.Caller{Token: "app", Recheck: func() error {
		_, err := registry{n}.FindToken(t.Context(), token)
		return err
	}}
	ctx, write := rights.WithCaller(t.Context(), caller), n.store("").Write()
	defer write.Abort()
	if err := errors.Join(write.Put(ctx, []rdf.Quad{quadIn("<x:own>")}), n.RevokeToken(t.Context(), "app")); err != nil {
		t.Fatal(err)
	}
	if err := write.Commit(ctx, nil); !errors.Is(err, book.ErrBadToken) || fault.OutcomeOf(err) != fault.Refused {
		t.Errorf("the write ends in %v", err)
	}

	body, upload := io.Pipe()
	request := httptest.NewRequest(http.MethodPost, api.PathQuads+"?format=nq", body)
	request.Header.Set("Authorization", "Bearer "+newToken(t, n, "app", ownGraph))
	go func() {
		_, err := io.WriteString(upload, quadIn("<x:own>").String())
		upload.CloseWithError(errors.Join(err, n.RevokeToken(t.Context(), "app")))
	}()
	response := httptest.NewRecorder()
	n.Handler().ServeHTTP(response, request)
	if count := must(n.Count(t.Context(), rdf.Pattern{}))(t); response.Code != http.StatusUnauthorized || count != 0 {
		t.Errorf("the upload ends in %d, and %d quads are stored: %s", response.Code, count, response.Body)
	}
}

func TestNobodyGivesMoreThanTheyHold(t *testing.T) {
	ctx, admin := t.Context(), openOnLoopback(t, Config{})
	owner := joinWith(t, admin, "member", Rights{Read: []string{"x:open"}, Write: []string{"x:own/*"}}, Config{})
	guest := joinWith(t, admin, "", ownGraph, Config{})
	for _, granted := range []Rights{{Read: []string{"*"}}, {Write: []string{"x:open"}}, {Write: []string{"x:own*"}}, {Read: []string{"default"}}} {
		if _, err := owner.CreateToken(ctx, "more", granted, time.Hour); !errors.Is(err, ErrForbidden) {
			t.Errorf("%v: %v", granted, err)
		}
	}
	_, guestsToken := guest.CreateToken(ctx, "more", ownGraph, time.Hour)
	_, invite := owner.InviteWithRights("", Rights{Write: []string{"x:own/a"}}, time.Hour)
	_, key := owner.RecoveryKey(ctx)
	_, run := owner.Reason(ctx, ReasonOptions{})
	for i, err := range []error{guestsToken, invite, key, run, owner.ChangeRights(ctx, owner.PeerID(), nil), owner.Put(ctx, quadIn("<x:open>")), owner.Update(ctx, "CLEAR DEFAULT", QueryOptions{})} {
		if !errors.Is(err, ErrForbidden) {
			t.Errorf("attempt %d ends in %v", i, err)
		}
	}

	app := visitor{node: admin, token: newToken(t, owner, "app", Rights{Write: []string{"x:own/a", "x:own/b"}})}
	newToken(t, admin, "admins", Rights{})
	if tokens := must(owner.Tokens(ctx))(t); len(tokens) != 1 || len(must(admin.Tokens(ctx))(t)) != 2 {
		t.Errorf("the owner is shown %v", tokens)
	}
	if _, err := admin.CreateToken(ctx, "app", Rights{}, time.Hour); !errors.Is(err, fault.ErrConflict) {
		t.Errorf("a second token of one name: %v", err)
	}
	app.expect(t, http.StatusOK, "POST /api/v1/quads", quadIn("<x:own/b>").String())
	if err := admin.ChangeRights(ctx, owner.PeerID(), &Rights{Write: []string{"x:own/a"}}); err != nil {
		t.Fatal(err)
	}
	app.expect(t, http.StatusForbidden, "POST /api/v1/quads", quadIn("<x:own/b>").String())
	app.expect(t, http.StatusOK, "POST /api/v1/quads", quadIn("<x:own/a>").String())
	if count := must(owner.Count(ctx, rdf.Pattern{}))(t); count != 1 {
		t.Errorf("the owner sees %d quads", count)
	}
	if err := admin.Revoke(ctx, owner.PeerID()); err != nil {
		t.Fatal(err)
	}
	app.expect(t, http.StatusUnauthorized, "GET /api/v1/rights", "")
}

func TestATokenExpires(t *testing.T) {
	n := openOnLoopback(t, Config{})
	brief := visitor{node: n, token: must(n.CreateToken(t.Context(), "app", ownGraph, time.Nanosecond))(t)}
	if text := brief.expect(t, http.StatusUnauthorized, "GET /api/v1/quads", ""); !strings.Contains(text, "expired") {
		t.Errorf("the refusal is %s", text)
	}
	visitor{node: n, token: newToken(t, n, "app", ownGraph)}.expect(t, http.StatusOK, "GET /api/v1/quads", "")
}

func TestRightsAddNoCall(t *testing.T) {
	holder := openOnLoopback(t, Config{})
	front := openOnLoopback(t, Config{Role: "client", Invite: must(holder.Invite("member", time.Hour))(t)})
	load(t, holder, quadIn("<x:own>").String()+"\n"+quadIn("<x:other>").String())
	app := visitor{node: front, token: newToken(t, holder, "app", ownGraph)}
	// Some calls follow a write's reply, so each try ends with a pause. The least of the tries leaves out the calls
	// that fill caches, and those that a node makes by itself.
	calls := func(v visitor, request, body string) uint64 {
		before := front.network.RPC().Stats().Calls
		v.expect(t, http.StatusOK, request, body)
		if body != "" {
			time.Sleep(50 * time.Millisecond)
		}
		return front.network.RPC().Stats().Calls - before
	}
	for request, body := range map[string]string{
		"GET /api/v1/quads?s=<x:s>": "", "GET /api/v1/count": "", "GET /sparql?query=" + everyQuad: "", "POST /api/v1/quads": quadIn("<x:own>").String(),
	} {
		var with, without []uint64
		for range 20 {
			with, without = append(with, calls(app, request, body)), append(without, calls(visitor{node: front}, request, body))
		}
		if least := slices.Min(without); slices.Min(with) > least || least == 0 {
			t.Errorf("%s takes %d calls with a token, and %d without", request, with, without)
		}
	}
}

func TestASwarmOutlivesItsFounder(t *testing.T) {
	ctx, founder := t.Context(), openOnLoopback(t, Config{})
	invite := must(founder.Invite("member", time.Hour))(t)
	members := []*Node{openOnLoopback(t, Config{Invite: invite}), openOnLoopback(t, Config{Invite: invite})}
	isWarned := func() bool { return len(must(members[0].report(ctx))(t).Warnings) > 0 }
	if !isWarned() {
		t.Error("there is no warning of a sole admin")
	}
	closed := must(founder.RecoveryKey(ctx))(t)
	if isWarned() {
		t.Error("the warning outlasts the making of a key")
	}
	if err := founder.Revoke(ctx, closed); err != nil || !isWarned() {
		t.Errorf("a key that is revoked still counts (%v)", err)
	}
	key := must(founder.RecoveryKey(ctx))(t)
	eventually(t, "the swarm has settled", func() bool { return must(founder.Status(ctx))(t).Settled })
	if err := founder.Close(); err != nil {
		t.Fatal(err)
	}
	heir := openOnLoopback(t, Config{Role: "client", Invite: key, Bootstrap: members[1].Addrs()})
	if err := heir.Revoke(ctx, founder.PeerID()); err != nil {
		t.Fatal(err)
	}
	if err := joinWith(t, heir, "", ownGraph, Config{}).Put(ctx, quadIn("<x:own>")); err != nil {
		t.Error(err)
	}
}
