package node_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/node"
)

func TestAProgramCancelsAQueryThatItsHandlerServes(t *testing.T) {
	n := openFolder(t, node.Config{DataDir: t.TempDir()}, startHook(t, http.StatusOK))
	defer func() { check(n.Close()) }()
	server := httptest.NewServer(n.Handler())
	defer server.Close()
	caller := client.New(server.URL, "")
	defer caller.Close()

	endless := `ASK { VALUES ?text { "` + strings.Repeat("a", 100) + `" } FILTER REGEX(?text, "(a+)+\\1b") }`
	ended := make(chan error, 1)
	go func() {
		_, err := caller.Query(t.Context(), client.Operation{Text: endless}, "", false)
		ended <- err
	}()
	var running []node.RunningQuery
	await(t, "the query", func() bool {
		running = n.RunningQueries()
		return len(running) == 1 && running[0].Text == endless
	})
	if n.CancelQuery("none") || !n.CancelQuery(running[0].ID) {
		t.Fatalf("%+v cannot be cancelled by its ID alone", running[0])
	}
	if err := <-ended; err == nil || !strings.Contains(err.Error(), "cancelled") {
		t.Errorf("the query ended with %v", err)
	}
}
