package main

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

// notification is the last line of the demo, which has by then run a swarm with put, get and subscribe.
const notification = "A <https://example.org/coast/newlight> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <https://example.org/coast/Lighthouse> ."

// shell runs a script in a folder, with the arguments as $1 and so on, and fails the test unless it prints every text.
func shell(t *testing.T, dir, script string, args []string, texts ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "sh", append([]string{"-euc", script, "sh"}, args...)...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	for _, text := range texts {
		if !strings.Contains(string(output), text) {
			t.Errorf("no %q in:\n%s", text, output)
		}
	}
	return string(output)
}

func TestPackages(t *testing.T) {
	e2e.OnlyIfLarge(t, "test-install")
	if runtime.GOOS != "linux" {
		t.Skip("it installs the packages for Linux")
	}
	out, scripts := t.TempDir(), filepath.Join(e2e.Root(t), "internal", "tools", "dist", "testdata")
	t.Chdir(e2e.Root(t))
	if err := run(out, []string{"linux/" + runtime.GOARCH}, "v1.2.3-rc.1"); err != nil {
		t.Fatal(err)
	}
	t.Run("archive", func(t *testing.T) {
		shell(t, out, `sha256sum --check SHA256SUMS
			tar -xf triplemesh_*.tar.gz
			cd triplemesh_*/
			./triplemesh version
			grep '^==== .*/pebble' THIRD-PARTY-LICENCES
			sh docs/demo/run.sh ./triplemesh`, nil, ".tar.gz: OK", ".deb: OK", "triplemesh v1.2.3-rc.1 ", notification)
	})
	t.Run("image", func(t *testing.T) { testImage(t, out, scripts) })
	t.Run("deb", func(t *testing.T) {
		e2e.Need(t, "root, dpkg, iproute2 and systemd-analyze", exec.Command("unshare", "--mount", "--net", "sh", "-ec", "dpkg --version; ip -V; systemd-analyze --version"))
		shell(t, t.TempDir(), `unshare --mount --net sh -eu "$1/deb.sh" "$2"/*.deb`, []string{scripts, out},
			"Version: 1.2.3~rc.1", "triplemesh v1.2.3-rc.1 ", notification, "the service keeps 1 triple", "the data outlives the package")
	})
}

func TestGoInstall(t *testing.T) {
	e2e.OnlyIfLarge(t, "test-install")
	// GOFLAGS is what a new installation of Go has.
	said := shell(t, t.TempDir(), `git clone --quiet "file://$1" clone
		(cd clone && GOBIN="$PWD/../bin" GOFLAGS=-buildvcs=auto go install ./cmd/triplemesh)
		mv clone/docs/demo . && rm -rf clone
		bin/triplemesh version
		sh demo/run.sh bin/triplemesh`, []string{e2e.Root(t)}, notification)
	if !regexp.MustCompile(`(?m)^triplemesh v\d+\.\d+\.\d+`).MatchString(said) {
		t.Errorf("there is no version in:\n%s", said)
	}
}

func TestAnotherModuleEmbedsANode(t *testing.T) {
	e2e.OnlyIfLarge(t, "test-install")
	const quad = `<https://example.org/ada> <https://schema.org/name> "Ada" .`
	shell(t, t.TempDir(), `cp "$1"/internal/tools/dist/testdata/embedder/* .
		go mod edit -replace "github.com/triplemesh/triplemesh=$1"
		go mod tidy
		go run . data`, []string{e2e.Root(t)}, "got "+quad, "heard "+quad)
}
