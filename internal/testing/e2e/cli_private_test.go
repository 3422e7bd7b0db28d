package e2e

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func (n *Node) invite(flags ...string) string {
	n.t.Helper()
	return strings.TrimSuffix(n.Run("invite", flags...).Want(0).Stdout, "\n")
}

// callWithoutToken returns the status and the body of the answer.
func callWithoutToken(t *testing.T, method, url string) (int, string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return resp.StatusCode, string(body)
}

func TestInvitesAndRevocation(t *testing.T) {
	founder := StartNode(t, t.TempDir(), "--log-level", "debug")
	writeFile(t, founder.Dir, "config.toml", `role = "storage"`)
	founder.Run("invite", "--role", "storage").Want(2, "admin, member, reader")
	token := founder.invite()
	b, c := StartNode(t, t.TempDir(), "--invite", token), StartNode(t, t.TempDir(), "--invite", token, "--log-level", "debug")
	founder.Settle(3)
	Run(t, "put", "--invite", token, "urn:s", "urn:p", "1").Want(0)
	b.Run("invite").Want(1, "not an admin")
	b.Run("revoke", c.PeerID).Want(1, "not an admin")
	founder.Run("revoke", "nobody").Want(2, "peer ID")
	founder.Run("revoke", founder.PeerID).Want(2, "itself")
	Run(t, "get", "--invite", founder.invite("--expires", "1ns")).Want(1, "expired")
	Run(t, "get", "--invite", token[:40]).Want(2, "cut short")
	for _, route := range []string{"invites", "revocations", "leave", "netcheck"} {
		if status, _ := callWithoutToken(t, http.MethodPost, founder.URL+"/api/v1/"+route); status != http.StatusUnauthorized {
			t.Errorf("%s without the token: %d", route, status)
		}
	}

	founder.Run("revoke", c.PeerID).Want(0, "revoked the peer", "closed the invite")
	Run(t, "get", "--invite", token).Want(1, "revoked")
	for _, s := range founder.Status("--wait", "--shards").Shards {
		if strings.Contains(strings.Join(s.Holders, " "), c.PeerID) {
			t.Fatalf("the revoked peer still holds %+v", s)
		}
	}
	c.Run("put", "urn:s", "urn:p", "2").Want(3)
	c.Await("shut out of its swarm")
	for _, verb := range []string{"status", "netcheck"} {
		if said := c.Run(verb).Want(0).Stdout; !strings.Contains(said, "an admin has revoked this peer") || strings.Contains(said, "recover") {
			t.Errorf("%s at the revoked peer says:\n%s", verb, said)
		}
	}
	if members := b.Settle(2).Members; len(members) != 2 || b.Count() != 1 {
		t.Errorf("the members are %+v", members)
	}

	// An admin's token is enough to invite, and a token can be revoked by itself.
	second := strings.TrimSpace(Run(t, "invite", "--invite", founder.invite("--role", "admin")).Want(0).Stdout)
	Run(t, "get", "--invite", second, "--count").WantLines("1")
	founder.Run("revoke", second).Want(0, "closed the invite")
	Run(t, "get", "--invite", second).Want(1, "revoked")

	for _, n := range []*Node{founder, c} {
		if said := n.Stdout() + n.Stderr(); strings.Contains(said, "tm1_") || strings.Contains(said, n.Token()) {
			t.Errorf("a secret is in:\n%s", said)
		}
	}
}

func TestMisplacedTokenIsNeitherShownNorSaved(t *testing.T) {
	founder, dir := StartNode(t, t.TempDir()), t.TempDir()
	made := founder.Run("invite", "--expires", "30d").Want(0, time.Now().UTC().Add(30*24*time.Hour).Format("until 2006-01"), "no public address")
	token := strings.TrimSpace(made.Stdout)
	for want, args := range map[string][]string{
		"give it as --invite":        append([]string{"node", "--data", dir, "--bootstrap", token}, OnLoopback...),
		"give an invite as --invite": {"get", "--api", founder.URL, "--token", token},
		"tm1_...":                    {"node", token},
	} {
		if said := Run(t, args...).Want(2, want).Stderr; strings.Contains(said, token[:20]) {
			t.Errorf("the token is in: %s", said)
		}
	}
	if saved, _ := os.ReadFile(filepath.Join(dir, "swarm.json")); strings.Contains(string(saved), token) {
		t.Error("the token was saved")
	}
	peerPort := strings.Split(founder.Addr, "/")[4]
	Run(t, "get", "--api", "127.0.0.1:"+peerPort).Want(1, "meets its peers")
}

func TestReaderOnlyReads(t *testing.T) {
	founder := StartNode(t, t.TempDir())
	founder.Put(numberedTriples(3))
	token := founder.invite("--role", "reader")
	reader := StartNode(t, t.TempDir(), "--invite", token)
	for _, verb := range [][]string{
		{"put", "urn:s", "urn:p", "1"}, {"delete", "_", "_", "_", "--all"}, {"update", "CLEAR ALL"}, {"reason"},
	} {
		reader.Run(verb[0], verb[1:]...).Want(1, "reader")
		Run(t, append(verb, "--invite", token)...).Want(1, "reader")
	}
	if status, _ := callWithoutToken(t, http.MethodDelete, reader.URL+"/store?default"); status != http.StatusForbidden {
		t.Errorf("a delete over HTTP: %d", status)
	}
	if reader.Count("--via", "dht") != 3 || reader.Count("--via", "can") != 3 {
		t.Error("the reader does not see the three triples")
	}
	for _, m := range reader.Settle(2).Members {
		if m.PeerID == reader.PeerID && (m.Access != "reader" || m.Role != "client" || m.Shards.DHT != 0) {
			t.Errorf("the reader is %+v", m)
		}
	}
}
