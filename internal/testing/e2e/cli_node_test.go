package e2e

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func TestUsage(t *testing.T) {
	for _, verb := range strings.Fields("node swarm put get delete subscribe unsubscribe subscriptions query update status version completion") {
		wantContains(t, Run(t, verb, "--help").Want(0).Stdout, "Examples:", "triplemesh "+verb)
	}
	wantContains(t, Run(t, "version").Want(0).Stdout, "triplemesh ")
	wantContains(t, Run(t, "completion", "bash").Want(0).Stdout, "__start_triplemesh")

	for args, message := range map[string]string{
		"gte":                             "get",
		"get --frobnicate":                "triplemesh get --help",
		"get _ _":                         "S P O [G]",
		"get <http://e/s _ _":             "the subject",
		"get --limit -1":                  "--limit",
		"get --via post":                  "dht, can",
		"get --api ftp://localhost":       "--api",
		"get --api a --bootstrap b":       "not both",
		"get --bootstrap 127.0.0.1:1":     "/p2p/",
		"put":                             "at least 1",
		"put http://e/s _ 1":              "every position",
		"put http://e/s 1 1":              "predicate",
		"put --format yaml -":             "--format",
		"query":                           "--file",
		"query --format yaml ASK{}":       "table, json",
		"status --nodes 2":                "--wait",
		"node --replicas 0":               "--replicas",
		"node --api 4748":                 "HOST:PORT",
		"node --cache much":               "--cache",
		"node --cache 1KiB":               "at least 1MiB",
		"node --query-memory much":        "--query-memory",
		"swarm --nodes 0":                 "--nodes",
		"load data.ttl":                   "put",
		"node -open":                      "two dashes",
		"status --wait 3":                 "only flags",
		"revoke":                          "Usage: triplemesh revoke PEER|INVITE",
		"token create":                    "Usage: triplemesh token create NAME",
		"get * a _":                       "write _ for any term",
		"get ASK{}":                       "triplemesh query TEXT",
		"subscribe ASK{}":                 "--query TEXT",
		"query ASK {}":                    "single quotes",
		"put https://e/data.ttl":          "URLs are not fetched",
		"put <x:s> <x:p>":                 "S P O [G]",
		"get --api 4748":                  "needs a URL",
		"completion":                      "--help",
		"subscribe _ _ _ --limit several": "--limit",
	} {
		t.Run(args, func(t *testing.T) {
			if result := Run(t, strings.Fields(args)...).Want(2, message); result.Stdout != "" {
				t.Error(result)
			}
		})
	}
}

// foundApart is Found for a test that needs the node's ports to stay free while it is down.
func foundApart(t *testing.T) *Node {
	t.Helper()
	n, ip := &Node{Dir: t.TempDir(), t: t}, OwnLoopback()
	n.Restart("--open", "--listen", "/ip4/"+ip+"/tcp/0", "--api", ip+":0")
	return n
}

func TestNodeRestartsWithItsFolderAlone(t *testing.T) {
	n := foundApart(t)
	n.Put(numberedTriples(3))
	before := *n
	token := n.Token()
	if info, err := os.Stat(filepath.Join(n.Dir, "token")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the token's file is %v, %v", info, err)
	}
	wantContains(t, n.Stdout(), n.URL, "--bootstrap "+n.Addr)
	if strings.Contains(n.Stdout()+n.Stderr(), token) {
		t.Error("the node shows its token")
	}

	n.Stop()
	if _, err := os.Stat(filepath.Join(n.Dir, "api")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("DIR/api outlasts the node: %v", err)
	}
	// The wait may begin before there is a node to ask.
	waiting := n.Start("status", "--wait")
	n.Restart()
	waiting.Wait().Want(0)
	if n.URL != before.URL || n.Addr != before.Addr || n.Token() != token || n.Count() != 3 {
		t.Errorf("it came back as %s and %s; it was %s and %s", n.URL, n.Addr, before.URL, before.Addr)
	}

	n.Put(numberedTriples(5))
	n.Kill()
	n.Restart()
	if got := n.Count(); got != 5 {
		t.Errorf("counted %d quads of 5: the tallies from the clean stop must not outlast a crash", got)
	}
}

func TestPrivateSwarmSaysSo(t *testing.T) {
	n := StartNode(t, t.TempDir())
	n.Await("private")
	Run(t, "get", "--bootstrap", n.Addr).Want(1, "private")
	n.Run("get").WantLines()
}

func TestStatus(t *testing.T) {
	nodes := Swarm(t, 2)
	nodes[0].Put(numberedTriples(10))
	report := nodes[1].Status("--wait", "--nodes", "2", "--shards")
	if report.PeerID != nodes[1].PeerID || !slices.Contains(report.Addrs, nodes[1].Addr) || !report.Settled || len(report.Members) != 2 {
		t.Errorf("got %+v", report.Swarm)
	}
	if len(report.Shards) == 0 || len(report.Shards[0].Holders) != 2 {
		t.Errorf("the shards are %+v", report.Shards)
	}
	wantContains(t, nodes[1].Run("status", "--shards").Want(0).Stdout, nodes[0].PeerID, "self", "direct", "HOLDERS")
	// A slow node may not answer once in that time.
	var gaveUp Result
	Eventually(t, func() bool {
		gaveUp = nodes[0].Run("status", "--wait", "--nodes", "3", "--timeout", "300ms").Want(3, "gave up after 300ms")
		return strings.Contains(gaveUp.Stderr, "2 of 3 members")
	}, func() string { return gaveUp.String() })
}

func TestMistakesSayWhatToDo(t *testing.T) {
	n := foundApart(t)
	address := strings.TrimPrefix(n.URL, "http://")
	startNode := func(dir string, flags ...string) Result {
		return Run(t, slices.Concat([]string{"node", "--data", dir}, OnLoopback, flags)...)
	}
	startNode(t.TempDir(), "--api", address).Want(1, address, "--api")
	startNode(n.Dir).Want(1, n.Dir, "--data")
	n.Run("status").Want(0)
	Run(t, "get", "--api", n.URL, "--token", "wrong").Want(1, "--token")
	Run(t, "get", "--api", n.URL, "--token", n.Token()).Want(0)
	Run(t, "query", "--api", n.URL+"/sparql", "ASK {}").WantLines("true")
	n.Run("query", writeFile(t, t.TempDir(), "ask.rq", "ASK {}")).Want(2, "--file")
	n.Run("query", "PREFIX : <x:> INSERT DATA { :s :p :o }").Want(2, "triplemesh update")
	n.Run("update", "ASK {}").Want(2, "triplemesh query")
	n.Run("get", "_ a _").Want(2, "an argument of its own")

	Run(t, "get").Want(1, "no node is running", "triplemesh node")
	n.Kill()
	n.Run("get").Want(1, "no node is running", "triplemesh node --data "+n.Dir)
	Run(t, "get", "--api", n.URL).Want(1, "no node answers", "--api")
	Run(t, "get", "--bootstrap", n.Addr).Want(1, n.PeerID)
	startNode(t.TempDir(), "--bootstrap", n.Addr).Want(1, n.PeerID)

	// DIR/api is stale, and a node of another swarm now has its port.
	other := Found(t, "--api", address)
	n.Run("put", "http://e/s", "http://e/p", "1").Want(1, "no node is running", "another node")
	other.Run("get").WantLines()
	n.Restart()
	if n.URL == other.URL {
		t.Errorf("both nodes claim %s", n.URL)
	}
	n.Run("status").Want(0)
}

func TestSettingsFromEnvironmentAndConfig(t *testing.T) {
	dir := t.TempDir()
	config := writeFile(t, dir, "config.toml", `
open = true
bucket = 77
replicas = 5
listen = ["/ip4/127.0.0.1/tcp/0"]
api = "127.0.0.1:0"

[get]
limit = 1

[prefixes]
my = "http://example.org/"
`)
	process := Command{Args: []string{"node"}, Env: []string{"TRIPLEMESH_DATA=" + dir, "TRIPLEMESH_REPLICAS=1"}}.Start(t)
	process.Await("--bootstrap")
	n := &Node{Process: process, Dir: dir, t: t}
	if settings := n.Status().Settings; !settings.Open || settings.Bucket != 77 || settings.Replicas != 1 {
		t.Errorf("the settings are %+v", settings)
	}

	n.Put(numberedTriples(5))
	get := func(env string, flags ...string) int {
		command := n.Command("get", append(flags, "_", "my:number", "_")...)
		command.Env = strings.Fields(env)
		return len(command.Run(t).Want(0).Lines())
	}
	if got := []int{get(""), get("TRIPLEMESH_LIMIT=2"), get("TRIPLEMESH_LIMIT=2", "--limit=3")}; !slices.Equal(got, []int{1, 2, 3}) {
		t.Errorf("config, environment and flag gave %v quads", got)
	}
	n.Run("query", "ASK { ?s my:number ?o }").WantLines("true")

	remote := t.TempDir()
	writeFile(t, remote, "config.toml", "api = '"+n.readFile("api")+"'")
	Run(t, "get", "--count", "--data", remote).WantLines("5")

	Command{Args: []string{"get"}, Env: []string{"TRIPLEMESH_LIMIT=few"}}.Run(t).Want(2, "TRIPLEMESH_LIMIT")
	writeFile(t, dir, "config.toml", "\nlimit = = 1")
	n.Run("get").Want(2, config+":2:9")
	writeFile(t, dir, "config.toml", "limt = 1")
	n.Run("get").Want(2, config, "--limt")
}

func TestSwarmVerb(t *testing.T) {
	dir := t.TempDir()
	data := writeFile(t, t.TempDir(), "data.nt", numberedTriples(10))
	for _, args := range [][]string{{"--nodes", "3", data}, {"--nodes", "1"}} {
		swarm := Command{Args: append([]string{"swarm", "--data", dir, "--api", "127.0.0.1:0"}, args...)}.Start(t)
		swarm.Await("a swarm of 3 nodes is ready")
		Run(t, "get", "--count", "--data", dir).WantLines("10")
		Run(t, "get", "--count", "--data", filepath.Join(dir, "node3")).WantLines("10")
		swarm.Signal(syscall.SIGINT)
		swarm.Wait().Want(0)
	}
}

func TestDemo(t *testing.T) {
	temp := t.TempDir()
	script := filepath.Join(Root(t), "docs", "demo", "run.sh")
	output := Command{Program: "sh", Args: []string{script, Binary(t)}, Env: []string{"TMPDIR=" + temp}}.Run(t).Want(0).Stdout
	wantContains(t, output, `"Skerry Point"`, "Gannet Rock", "\nA <https://example.org/coast/")
	if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v behind (%v)", left, err)
	}
}
