package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var onEveryAddress = []string{"--api", "0.0.0.0:0"}

// restartServing starts a stopped node, checks how it serves its API, and stops it again.
func restartServing(t *testing.T, n *Node, scheme string, flags ...string) {
	t.Helper()
	n.Restart(flags...)
	if !strings.HasPrefix(n.URL, scheme+"://") {
		t.Fatalf("with %q the API is at %s, want %s", flags, n.URL, scheme)
	}
	n.Count()
	n.Stop()
}

func TestPublicAPIKeepsItsTLS(t *testing.T) {
	flags := selfSigned(t)
	n := Found(t, slices.Concat(flags, onEveryAddress)...)
	n.Stop()
	restartServing(t, n, "https")
	restartServing(t, n, "http", "--api", "127.0.0.1:0")
	restartServing(t, n, "https", onEveryAddress...)

	key := movePath(t, flags[3], filepath.Join(n.Dir, "key.pem"))
	n.Run("node").Want(2, "has served its API with TLS", flags[3], "--tls-cert none")
	n.Run("swarm", "--nodes", "1").Want(2, "has served its API with TLS")
	restartServing(t, n, "https", "--tls-cert", flags[1], "--tls-key", key)
	n.Dir = movePath(t, n.Dir, filepath.Join(t.TempDir(), "moved"))
	restartServing(t, n, "https")

	writeFile(t, n.Dir, "api-tls.json", "")
	n.Run("node").Want(2, "api-tls.json is damaged")
	restartServing(t, n, "http", "--tls-cert", "none")
	restartServing(t, n, "http")
}

func TestFolderThatDoesNotRememberItsKeyIsNotServedPlain(t *testing.T) {
	flags := selfSigned(t)
	n := Found(t, slices.Concat(flags, onEveryAddress)...)
	n.Stop()
	// The first release pinned the certificate, and remembered only the address.
	asReleased := func() {
		if err := os.Remove(filepath.Join(n.Dir, "api-tls.json")); err != nil {
			t.Fatal(err)
		}
	}
	asReleased()
	n.Run("node").Want(2, "has served its API with TLS", "--tls-key")
	restartServing(t, n, "https", flags...)

	asReleased()
	restartServing(t, n, "http", onEveryAddress...)
	restartServing(t, n, "http")
}
