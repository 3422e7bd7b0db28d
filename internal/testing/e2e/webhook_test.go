package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
)

// hookServer is a webhook on loopback that drops repeats by their numbers.
type hookServer struct {
	t       *testing.T
	address string
	server  *http.Server

	mu sync.Mutex
	// status is its answer. With 0 it gives none, and counts in hung the requests that wait.
	status, hung int
	quads        []string
}

func (h *hookServer) start() {
	listener, err := net.Listen("tcp", h.address)
	if err != nil {
		h.t.Fatal(err)
	}
	server := &http.Server{Handler: h}
	h.address, h.server = listener.Addr().String(), server
	h.t.Cleanup(func() { _ = server.Close() })
	go func() { _ = server.Serve(listener) }()
}

func (h *hookServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	if status := h.take(body, r.Header); status != 0 {
		w.WriteHeader(status)
		return
	}
	<-r.Context().Done()
}

func (h *hookServer) take(body []byte, header http.Header) (status int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	var batch []api.Notification
	if err := json.Unmarshal(body, &batch); err != nil || len(batch) == 0 || header.Get("Webhook-Signature") == "" {
		h.t.Errorf("the webhook got %q with %v (%v)", body, header, err)
	}
	if h.status == 0 {
		h.hung++
	}
	if h.status != http.StatusOK {
		return h.status
	}
	for _, n := range batch {
		switch next := uint64(len(h.quads)) + 1; {
		case n.Seq == next && n.Commit != "":
			h.quads = append(h.quads, n.Quads[0])
		case n.Seq >= next || h.quads[n.Seq-1] != n.Quads[0]:
			h.t.Errorf("the webhook got %+v after %d notifications", n, len(h.quads))
		}
	}
	return h.status
}

func (h *hookServer) answer(status int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.status = status
}

func (h *hookServer) await(holds func() bool) {
	h.t.Helper()
	Eventually(h.t, func() bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		return holds()
	}, func() string { return fmt.Sprintf("the webhook has %q", h.quads) })
}

func TestAWebhookThatFailsHangsAndRestartsGetsEveryNotificationWhileNodesAreKilled(t *testing.T) {
	t.Parallel()
	hook := &hookServer{t: t, address: OwnLoopback() + ":0", status: http.StatusOK}
	hook.start()
	url := "http://" + hook.address + "/hooks"
	a := Found(t, "--allow-url", url)
	b, c := a.Join("--allow-url", url), a.Join()
	a.Settle(3)
	subscription := []string{"_", "urn:p", "_", "--name", "alerts", "--webhook"}
	c.Run("subscribe", append(subscription, url)...).Want(1, "--allow-url")
	a.Run("subscribe", append(subscription, url+"-elsewhere")...).Want(1, "--allow-url")
	a.Run("subscribe", append(subscription, "nowhere")...).Want(2, "starts with http://")
	a.Run("subscribe", "_", "urn:p", "_", "--webhook", url).Want(2, "need --name")
	a.Run("subscribe", append(subscription, url)...).Want(0, "subscribed alerts", "whsec_")

	var written []string
	put := func() {
		for range 3 {
			written = append(written, fmt.Sprintf(`<urn:s> <urn:p> "%d" .`, len(written)))
			c.Put(written[len(written)-1])
		}
	}
	hasAll := func() bool { return slices.Equal(hook.quads, written) }
	lists := func(holds func(api.Subscription) bool) {
		var list []api.Subscription
		Eventually(t, func() bool {
			list = nil
			c.Run("subscriptions", "--json").Want(0).Decode(&list)
			return holds(list[0])
		}, func() string { return fmt.Sprintf("the list is %+v", list) })
	}
	put()
	hook.await(hasAll)

	hook.answer(http.StatusInternalServerError)
	put()
	lists(func(s api.Subscription) bool { return s.Unacknowledged == 3 && strings.Contains(s.LastError, "500") })
	wantContains(t, c.Run("subscriptions").Want(0).Stdout, "LAG", url, "answered 500")

	// The sender dies while its post hangs, and so does the webhook.
	hook.answer(0)
	hook.await(func() bool { return hook.hung > 0 })
	a.Kill()
	_ = hook.server.Close()
	put()
	hook.answer(http.StatusOK)
	hook.start()
	hook.await(hasAll)

	a.Restart("--allow-url", url)
	a.Settle(3)
	b.Kill()
	put()
	hook.await(hasAll)
	lists(func(s api.Subscription) bool { return s.Unacknowledged == 0 && s.LastError == "" })
}

func TestAProgramsNotificationsAreAcknowledgedOnlyOnceItHasSucceeded(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("its programs are for sh")
	}
	t.Parallel()
	n, taken := Found(t), filepath.Join(t.TempDir(), "taken")
	subscription := []string{"_", "urn:p", "_", "--name", "feed"}
	n.Run("subscribe", append(subscription, "--limit", "0")...).Want(0)
	n.Put(`<urn:s> <urn:p> "$(not a command)" .`)
	n.Run("subscribe", append(subscription, "--exec", "cat >/dev/null; exit 7")...).Want(1, "exit status 7", "not acknowledged")
	n.Run("subscribe", append(subscription, "--limit", "1", "--exec", "cat >>'"+taken+"'")...).Want(0)
	if got, err := os.ReadFile(taken); string(got) != `A <urn:s> <urn:p> "$(not a command)" .`+"\n" {
		t.Errorf("the program got %q (%v)", got, err)
	}
	n.Put(`<urn:s> <urn:p> "next" .`)
	n.Run("subscribe", append(subscription, "--limit", "1")...).WantLines(`A <urn:s> <urn:p> "next" .`)

	joining := "SELECT * { GRAPH ?g { ?s <urn:p> ?o } GRAPH <urn:sensors> { ?s <urn:room> ?room } }"
	n.Run("subscribe", "--query", joining, "--limit", "0").Want(0, "--match chain")
}
