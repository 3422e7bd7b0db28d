package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
)

// endlessAnswer asks for more than any buffer holds, given a few thousand triples.
var endlessAnswer = api.PathSPARQL + "?format=csv&query=" + url.QueryEscape("SELECT * { ?a ?p ?x . ?b ?q ?y . ?c ?r ?z }")

// sendToAPI writes to a new connection to the node's API, which lasts as long as the test.
func sendToAPI(t *testing.T, n *Node, format string, args ...any) net.Conn {
	t.Helper()
	_, address, _ := strings.Cut(n.URL, "://")
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	if _, err := fmt.Fprintf(conn, format, args...); err != nil {
		t.Fatal(err)
	}
	return conn
}

// rawResponse reads the status and the headers, and leaves the body to the caller.
func rawResponse(t *testing.T, conn net.Conn) (int, io.Reader) {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // sendToAPI closes the connection
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, response.Body
}

func movePath(t *testing.T, from, to string) string {
	t.Helper()
	if err := os.Rename(from, to); err != nil {
		t.Fatal(err)
	}
	return to
}

func TestHTTP10AnswerThatBreaksOffIsAnError(t *testing.T) {
	n := Found(t)
	n.Put(numberedTriples(3000))
	get := func(target string) (int, io.Reader) {
		return rawResponse(t, sendToAPI(t, n, "GET %s HTTP/1.0\r\nHost: localhost\r\n\r\n", target))
	}

	_, body := get(api.PathQuads)
	if text, err := io.ReadAll(body); err != nil || strings.Count(string(text), "\n") != 3000 {
		t.Errorf("a whole answer has %d bytes, and ends in %v", len(text), err)
	}

	// On a slow machine, the timeout may come before the first byte.
	status, body := get(endlessAnswer + "&timeout=100ms")
	if _, err := io.Copy(io.Discard, body); err == nil && status != http.StatusGatewayTimeout {
		t.Errorf("an answer that timed out looks whole, with status %d", status)
	}

	_, body = get(endlessAnswer)
	if _, err := body.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	n.Kill()
	if _, err := io.Copy(io.Discard, body); err == nil {
		t.Error("the answer of a node that was killed looks whole")
	}
}

func TestStreamThatDropsBeforeItsFirstMatchHidesNoGap(t *testing.T) {
	n := Found(t)
	connect := func(params, lastID string) (status int, events *bufio.Scanner, conn net.Conn) {
		conn = sendToAPI(t, n, "GET %s?%s HTTP/1.1\r\nHost: localhost\r\nLast-Event-ID: %s\r\n\r\n", api.PathEvents, params, lastID)
		status, body := rawResponse(t, conn)
		return status, bufio.NewScanner(body), conn
	}
	nextID := func(events *bufio.Scanner) string {
		for events.Scan() {
			if id, ok := strings.CutPrefix(events.Text(), "id: "); ok {
				return id
			}
		}
		t.Fatalf("the stream ended with no ID: %v", events.Err())
		return ""
	}
	firstID := func(params, lastID string) string {
		_, events, conn := connect(params, lastID)
		defer func() { _ = conn.Close() }()
		return nextID(events)
	}

	unnamed, named := firstID("", ""), firstID("name=kept", "0")
	n.Put(numberedTriples(1))
	if status, _, _ := connect("", unnamed); status != http.StatusConflict {
		t.Errorf("resuming without a name gives %d", status)
	}
	if _, events, _ := connect("name=kept", named); nextID(events) != named || nextID(events) != "1" {
		t.Error("the named stream lacks the match from while it was away")
	}
	n.Run("unsubscribe", "kept").Want(0)
	if status, _, _ := connect("name=kept", named); status != http.StatusNotFound {
		t.Errorf("resuming what has been removed gives %d", status)
	}
}

func TestSubscriberDoesNotRenewASubscriptionRemovedWhileItWasAway(t *testing.T) {
	n := Found(t)
	watcher := n.Start("subscribe", "_", "_", "_", "--name", "kept")
	watcher.Await("subscribed kept")
	// The subscriber looks for its node in the folder, so it finds none while the folder is elsewhere.
	n.Stop()
	watcher.Await("reconnecting")
	moved := movePath(t, n.Dir, filepath.Join(t.TempDir(), "moved"))
	elsewhere := StartNode(t, moved)
	elsewhere.Run("unsubscribe", "kept").Want(0)
	elsewhere.Stop()
	StartNode(t, movePath(t, moved, n.Dir))
	watcher.Wait().Want(1, "no such subscription")
}

func TestStalledClientsGiveWay(t *testing.T) {
	n := Found(t)
	n.Put(numberedTriples(3000))

	t.Run("uploads", func(t *testing.T) {
		t.Parallel()
		padding := strings.Repeat("#"+strings.Repeat(" ", 1022)+"\n", 400)
		answers := make(chan string, 8)
		for range cap(answers) {
			conn := sendToAPI(t, n, "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99000000\r\n\r\n<urn:s> <urn:stalled> <urn:o> .\n%s", api.PathQuads, padding)
			go func() {
				line, _ := bufio.NewReader(conn).ReadString('}')
				answers <- line
			}()
		}
		n := n.In(t)
		Eventually(t, func() bool {
			n.Put(numberedTriples(1) + padding)
			return len(answers) > 0
		}, func() string { return "no upload has given way" })
		wantContains(t, <-answers, "408", "large uploads", "nothing was written")
		if stored := n.Count("_", "urn:stalled", "_"); stored != 0 {
			t.Errorf("%d quads of unfinished uploads were stored", stored)
		}
	})

	t.Run("queries", func(t *testing.T) {
		t.Parallel()
		for range 128 {
			if status, _ := rawResponse(t, sendToAPI(t, n, "GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", endlessAnswer)); status != http.StatusOK {
				t.Fatalf("a query within the limit gets %d", status)
			}
		}
		count := n.Command("get", "--count")
		Eventually(t, func() bool { return count.Run(t).Exit == 0 }, func() string { return "queries are locked out" })
	})
}
