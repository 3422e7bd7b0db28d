package e2e

import (
	"net/http"
	"strings"
	"testing"
)

// This follows docs/deploy.md.
func TestThreeOwnersShareASwarm(t *testing.T) {
	hub := StartNode(t, t.TempDir(), append([]string{"--public-graph", "https://art.example/public"}, onEveryAddress...)...)
	if out := hub.Run("status").Want(0).Stdout; !strings.Contains(out, "recovery-key") {
		t.Errorf("status does not warn of a sole admin:\n%s", out)
	}
	hub.Run("recovery-key").Want(0, "keep it safe")
	if warnings := hub.Status().Warnings; len(warnings) > 0 {
		t.Errorf("status still warns: %q", warnings)
	}
	art := StartNode(t, t.TempDir(), "--invite", hub.invite("--role", "member", "--read", "https://coins.example/public", "--write", "https://art.example/*"))
	coins := hub.invite("--read", "https://art.example/public", "--write", "https://coins.example/*")
	hub.Run("invite", "--role", "admin", "--write", "https://art.example/*").Want(2, "all rights")
	hub.Run("invite", "--read", "").Want(2, "an IRI prefix")
	Run(t, "node", "--data", t.TempDir(), "--role", "storage", "--invite", coins).Want(2, "--role member")

	art.Put("<urn:vase> <urn:p> 1 .", "--graph", "https://art.example/public")
	art.Put("<urn:loan> <urn:p> 2 .", "--graph", "https://art.example/embargo")
	Run(t, "put", "--invite", coins, "urn:coin", "urn:p", "3", "https://coins.example/public").Want(0)
	Run(t, "put", "--invite", coins, "urn:coin", "urn:p", "4", "https://art.example/public").Want(1, "no right to write", "nothing was written")
	art.Run("update", "DROP GRAPH <https://coins.example/public>").Want(1, "no right to write")
	if out := Run(t, "dump", "--invite", coins).Want(0).Stdout; strings.Count(out, "\n") != 2 || strings.Contains(out, "embargo") {
		t.Errorf("the guest dumps\n%s", out)
	}
	if status, body := callWithoutToken(t, http.MethodGet, hub.URL+"/api/v1/quads"); status != http.StatusOK || strings.Count(body, "\n") != 1 {
		t.Errorf("the public gets %d:\n%s", status, body)
	}

	art.Run("token", "create", "greedy", "--read", "*").Want(1, "more rights than the node")
	token := strings.TrimSpace(art.Run("token", "create", "catalogue", "--write", "https://art.example/public", "--expires", "7d").Want(0).Stdout)
	hub.Run("put", "--token", token, "urn:bowl", "urn:p", "5", "https://art.example/public").Want(0)
	hub.Run("invite", "--token", token).Want(1, "own token")
	if hub.Count("--token", token) != 2 || !strings.Contains(hub.Run("log", "--limit", "1").Want(0).Stdout, "/catalogue") {
		t.Error("the token does not see its two quads, or the log does not name it")
	}
	if list := hub.Run("token", "list", "--json").Want(0).Stdout; !strings.Contains(list, `"catalogue"`) || strings.Contains(list, token) {
		t.Errorf("the tokens are %s", list)
	}
	art.Run("token", "revoke", "catalogue").Want(0)
	hub.Run("get", "--token", token).Want(1, "revoked")

	hub.Run("rights", coins, "--read", "*").Want(0)
	if out := Run(t, "rights", "--invite", coins).Want(0).Stdout; strings.Join(strings.Fields(out), " ") != "read * write none" {
		t.Errorf("the guest's rights are\n%s", out)
	}
}

// wantReleasedClientsHeldToRights has the first release, which knows no rights by graph, join a swarm at level 2.
func wantReleasedClientsHeldToRights(t *testing.T, release string, admin *Node) {
	t.Helper()
	admin.Run("put", "urn:loan", "urn:p", "1", "urn:embargo").Want(0)
	get := func(invite string) Result {
		return Command{Program: release, Args: []string{"get", "urn:loan", "_", "_", "--invite", invite}}.Run(t)
	}
	if out := get(admin.invite("--role", "reader")).Want(0).Stdout; !strings.Contains(out, "urn:embargo") {
		t.Errorf("a reader of the release gets %q", out)
	}
	if out := get(admin.invite("--role", "member", "--write", "urn:own")).Want(3).Stdout; out != "" {
		t.Errorf("a restricted client of the release gets %q", out)
	}
	admin.Run("delete", "urn:loan", "_", "_").Want(0)
}
