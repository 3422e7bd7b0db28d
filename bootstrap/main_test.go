package bootstrap

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/testing/e2e"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	anyTCP  = "/ip4/127.0.0.1/tcp/0"
	anyQUIC = "/ip4/127.0.0.1/udp/0/quic-v1"
	// childEnv makes the test binary run one node, for tests that signal it.
	childEnv = "BOOTSTRAP_TEST_NODE"
)

var openSwarm = member.Settings{Open: true, Replicas: 3, Bucket: 500, Balance: "relative", RepairAfter: time.Minute}

// apart returns addresses to listen on whose ports no other test takes while the node is down.
func apart() []string {
	own := strings.NewReplacer("127.0.0.1", e2e.OwnLoopback()).Replace
	return []string{own(anyTCP), own(anyQUIC)}
}

func TestMain(m *testing.M) {
	if encoded := os.Getenv(childEnv); encoded != "" {
		if err := runChild(encoded); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	// The tests stay on loopback even when they give no address.
	defaultListeners = defaultListeners[:2]
	for i, l := range defaultListeners {
		onLoopback := strings.NewReplacer("0.0.0.0", "127.0.0.1", "4747", "0").Replace
		defaultListeners[i] = listener{Asked: onLoopback(l.Asked), Bound: onLoopback(l.Bound)}
	}
	goleak.VerifyTestMain(m)
}

// runChild serves until its standard input closes.
func runChild(encoded string) error {
	var config Config
	if err := json.Unmarshal([]byte(encoded), &config); err != nil {
		return err
	}
	config.Validator = highest{}
	n, err := Start(context.Background(), config)
	if err != nil {
		return err
	}
	n.RPC().Serve(echo)
	fmt.Println(n.ID())
	_, err = io.Copy(io.Discard, os.Stdin)
	return errors.Join(err, n.Close())
}

// startChild runs a node in a process of its own.
func startChild(t testing.TB, config Config) (id string, process *exec.Cmd) {
	t.Helper()
	encoded, err := json.Marshal(struct {
		Config
		Twin *struct{} // hides the function
	}{Config: config})
	check(t, err)
	process = exec.Command(os.Args[0])
	process.Env = append(os.Environ(), childEnv+"="+string(encoded))
	process.Stderr = os.Stderr
	_, err = process.StdinPipe()
	check(t, err)
	out, err := process.StdoutPipe()
	check(t, err)
	check(t, process.Start())
	t.Cleanup(func() { kill(process) })
	id, err = bufio.NewReader(out).ReadString('\n')
	check(t, err)
	return strings.TrimSpace(id), process
}

func kill(process *exec.Cmd) {
	_ = process.Process.Kill()
	_ = process.Wait()
}

// highest accepts values that start with their key, and prefers the highest.
type highest struct{}

func (highest) Validate(key string, value []byte) error {
	if !bytes.HasPrefix(value, []byte(key)) {
		return errors.New("the value is not of this key")
	}
	return nil
}

func (highest) Select(_ string, values [][]byte) (best int, _ error) {
	for i, value := range values {
		if bytes.Compare(value, values[best]) > 0 {
			best = i
		}
	}
	return best, nil
}

func echo(_ context.Context, from string, request *protocol.Request) *protocol.Response {
	response := &protocol.Response{Unsettled: []string{from}}
	for _, part := range request.Parts {
		response.Answers = append(response.Answers, &protocol.Answer{Output: part.Entries})
	}
	return response
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got error %v, want one with %q", err, word)
		}
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	poll, deadline := time.Tick(5*time.Millisecond), time.After(30*time.Second)
	for !holds() {
		select {
		case <-poll:
		case <-deadline:
			t.Fatal("gave up waiting until " + what)
		}
	}
}

func start(t testing.TB, config Config) *Network {
	t.Helper()
	config.Validator = highest{}
	n, err := Start(t.Context(), config)
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	n.RPC().Serve(echo)
	return n
}

func failToStart(t *testing.T, config Config, words ...string) error {
	t.Helper()
	n, err := Start(t.Context(), config)
	if err == nil {
		check(t, n.Close())
	}
	wantError(t, err, words...)
	return err
}

func found(t testing.TB, listen ...string) *Network {
	t.Helper()
	return start(t, Config{Dir: t.TempDir(), Listen: listen, Settings: openSwarm, Incarnation: 1})
}

func join(t testing.TB, through *Network, listen ...string) *Network {
	t.Helper()
	return start(t, Config{Dir: t.TempDir(), Listen: listen, Bootstrap: through.Addrs()[:1]})
}

func dirOf(n *Network) string { return string(n.keeper.dir) }

func awaitAllLinked(t testing.TB, nodes ...*Network) {
	t.Helper()
	for _, a := range nodes {
		for _, b := range nodes {
			eventually(t, "all are linked", func() bool {
				return a.Members().Alive(b.ID()) && a.Members().Link(b.ID()) != member.LinkNone
			})
		}
	}
}

func call(t testing.TB, from *Network, to string) error {
	_, err := from.RPC().Call(t.Context(), to, new(protocol.Request))
	return err
}
