package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/status"
)

func TestBootstrapFounderHoldsNothingAndMembersLeave(t *testing.T) {
	founder := Found(t, "--role", "bootstrap", "--replicas", "1")
	founder.Run("put", "urn:s", "urn:p", "1").Want(3, "no storage member")
	founder.Run("invite").Want(1, "open")
	a := founder.Join()
	a.Put(numberedTriples(500))
	a.Run("leave").Want(1, "no other storage member")
	b := founder.Join()
	for _, m := range b.Settle(3).Members {
		if m.PeerID == founder.PeerID && m.Shards.DHT+m.Shards.CAN+m.Entries.DHT+m.Entries.CAN != 0 {
			t.Errorf("the bootstrap node is %+v", m)
		}
	}

	a.Run("leave").Want(0, "left the swarm")
	a.Wait().Want(0)
	founder.Run("leave").Want(0)
	founder.Wait().Want(0)
	if members := b.Settle(1).Members; len(members) != 1 || b.Count("--via", "dht") != 500 || b.Count("--via", "can") != 500 {
		t.Errorf("the members are %+v", members)
	}
}

func TestLeaveThatCannotFinishChangesNothing(t *testing.T) {
	n := Found(t)
	n.Put(numberedTriples(10))
	full := n.Join("--disk-limit", "1")
	// A node measures its store after it has joined, and the news travels by gossip.
	Eventually(t, func() bool {
		return slices.ContainsFunc(n.Status().Members, func(m status.Member) bool { return m.Full })
	}, func() string { return "no member is known to be full" })
	n.Run("leave", "--timeout", "1s").Want(3, "the node stays", "still holds")
	for _, m := range n.Status().Members {
		if m.PeerID == n.PeerID && m.Role != "storage" || m.PeerID == full.PeerID && (!m.Full || m.Shards.DHT != 0) {
			t.Errorf("a member is %+v", m)
		}
	}
}

func TestDiskLimit(t *testing.T) {
	n := Found(t)
	n.Put(numberedTriples(10))
	n.Stop()
	n.Restart("--disk-limit", "1KiB")
	n.Run("put", "urn:s", "urn:p", "1").Want(1, "nothing was written", "limit on disk use", n.PeerID)
	n.Run("delete", "http://example.org/subject/1", "_", "_").Want(0)
	wantContains(t, n.Run("status").Want(0).Stdout, "close to its disk limit")
	n.Stop()
	n.Restart("--disk-limit", "1GiB")
	n.Run("put", "urn:other", "urn:p", "1").Want(0)
	if count := n.Count(); count != 10 {
		t.Errorf("there are %d triples", count)
	}
}

func TestMetricsLogsAndNetcheck(t *testing.T) {
	n := Found(t, "--log-format", "json")
	n.Join()
	n.Put(numberedTriples(7))
	n.Settle(2)
	_, metrics := callWithoutToken(t, http.MethodGet, n.URL+"/metrics")
	wantContains(t, metrics, `triplemesh_entries{index="can"} 7`, `triplemesh_members{link="direct"} 1`,
		`triplemesh_http_requests_total{route="/api/v1/quads",status="200"} 1`, "go_goroutines")
	wantContains(t, n.Run("netcheck").Want(0).Stdout, "only on loopback", "1 direct", "--listen")
	n.Stop()
	wantContains(t, n.Stderr(), "founded a swarm")
	for line := range strings.Lines(n.Stderr()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("the log has %q", line)
		}
	}
}

// selfSigned returns the flags that give a node a new certificate.
func selfSigned(t *testing.T) []string {
	public, private, _ := ed25519.GenerateKey(nil) // it cannot fail
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		t.Fatal(err)
	}
	write := func(kind string, content []byte) string {
		return writeFile(t, t.TempDir(), "file.pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content})))
	}
	return []string{"--tls-cert", write("CERTIFICATE", certificate), "--tls-key", write("PRIVATE KEY", key)}
}

func TestTLS(t *testing.T) {
	flags := selfSigned(t)
	Run(t, append([]string{"node", "--data", t.TempDir()}, append(flags[:2:2], OnLoopback...)...)...).Want(2, "go together")
	n := Found(t, flags...)
	n.Put(numberedTriples(2))

	get := Command{Args: []string{"get", "--count", "--api", strings.Replace(n.URL, "https://127.0.0.1", "https://localhost", 1)}}
	get.Run(t).Want(1, "no secure connection")
	get.Env = []string{"SSL_CERT_FILE=" + flags[1]}
	get.Run(t).WantLines("2")

	other := Found(t, selfSigned(t)...)
	writeFile(t, n.Dir, "api", other.URL)
	n.Run("get").Want(1, "not that of this data folder's node")
}
