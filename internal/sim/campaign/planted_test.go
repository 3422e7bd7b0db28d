package campaign

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var planted = flag.Bool("planted", false, "build the campaign once for each planted bug, and expect it to fail")

// bugs are edits to the shard layer, each of which breaks a promise.
var bugs = []struct{ name, file, right, wrong string }{
	{"acknowledge before sync", "apply.go", "return answers, errors.Join(err, n.Sync())", "return answers, errors.Join(err)"},
	{"drop before hand-over", "tidy.go", "|| !outcomes[at].mostLive()", ""},
	{"serve before ready", "activate.go", "err := n.mergePredecessors(ctx, c, predecessors)", "_, err := predecessors, error(nil)"},
	{"merge from one predecessor copy", "activate.go", "count == majority(o.shard) {", "count == 1 {\ncount = majority(o.shard)\nbreak\n}\nif a == nil || !takesNoMore(a) {"},
	{"read without the check", "read.go", "case pulled || o.vouchesFor(r.Answer):", "case true:"},
	{"stamp by the wall clock", "write.go", "w.record.Stamp = n.clock.next(n.Runtime.Now())", "w.record.Stamp = stampAt(n.Runtime.Now())"},
	{"leave a dead node's write unfinished", "sweep.go", "err = n.deliverUnlessStale(ctx, l.key, record)", "err = nil"},
	{"ignore an accepted motion", "succession.go", "cmp.Or(o.lastAccepted().GetMotion(), motion)", "motion"},
	{"collect tombstones that a holder lacks", "collect.go", "floors[busy[i]] = 0", "_ = i"},
	{"vouch for entries not yet synced", "apply.go", "n.synced.Load() == merges", "true"},
	{"keep entries whose tombstones are gone", "reconcile.go", "c.standing == pending && p.Floor > 0 &&", "false &&"},
	{"take writes below the fence", "apply.go", "apply.GetStamp() < c.fence", "false"},
	{"forget too soon that a seat was given up", "seat.go", "n.StampAbove(first.Limit)", "n.StampAbove(0)"},
	{"take a forgotten write for one that never was", "seat.go", "n.mayHaveForgotten(sent)", "false"},
	{"inherit a tally without what is merged since", "apply.go", "c.tally != nil && changes[i]", "c.standing == live && c.tally != nil && changes[i]"},
	{"propose without covering the keys", "shard.go", "!region.SameKeys(regions[0], regions[1])", "false"},
}

// TestPlantedBugsStillApply keeps the list in step with the code.
func TestPlantedBugsStillApply(t *testing.T) {
	for _, bug := range bugs {
		if _, source := shardSource(t, bug.file); strings.Count(source, bug.right) != 1 {
			t.Errorf("%s: %s does not have %q exactly once", bug.name, bug.file, bug.right)
		}
	}
}

func shardSource(t *testing.T, file string) (path, source string) {
	path, err := filepath.Abs(filepath.Join("..", "..", "shard", file))
	if err != nil {
		t.Fatal(err)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return path, string(content)
}

func TestPlantedBugsAreCaught(t *testing.T) {
	if !*planted {
		t.Skip("run by `make planted`")
	}
	for _, bug := range bugs {
		t.Run(bug.name, func(t *testing.T) {
			path, source := shardSource(t, bug.file)
			broken, overlay := filepath.Join(t.TempDir(), bug.file), filepath.Join(t.TempDir(), "overlay.json")
			replace, err := json.Marshal(map[string]any{"Replace": map[string]string{path: broken}})
			if err != nil || os.WriteFile(overlay, replace, 0o600) != nil ||
				os.WriteFile(broken, []byte(strings.Replace(source, bug.right, bug.wrong, 1)), 0o600) != nil {
				t.Fatal("cannot write the overlay")
			}
			for _, tests := range []string{"Tombstone", "^TestPromises$"} {
				output, _ := exec.Command("go", "test", "-vet=off", "-overlay", overlay, "-run", tests, ".", "-seeds", "300").CombinedOutput()
				if caught := regexp.MustCompile(`(?:seed \d+: )?at [0-9ms.]+: .{1,160}`).Find(output); caught != nil {
					t.Logf("%s: %s", tests, caught)
					return
				}
				t.Logf("%s: %s", tests, output)
			}
			t.Error("not caught")
		})
	}
}
