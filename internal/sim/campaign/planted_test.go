package campaign

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var planted = flag.Bool("planted", false, "build the tests once for each planted bug, and expect them to fail")

// bug is an edit to one file, which breaks a promise.
type bug struct{ name, file, right, wrong string }

// plantings pair bugs with a package, and with the tests there of which one must catch each. They are tried in order.
var plantings = []struct {
	pkg   string
	tests []string
	bugs  []bug
}{
	{"internal/sim/campaign", []string{"Tombstone", "^TestPromises$"}, []bug{
		{"drop before hand-over", "internal/shard/route/survey.go", "|| !results[at].MostLive()", ""},
		{"serve before ready", "internal/shard/succession/activate.go", "err := ag.mergePredecessors(ctx, c, predecessors)", "_, err := predecessors, error(nil)"},
		{"merge from one predecessor copy", "internal/shard/succession/activate.go", "count == meta.Majority(o.Shard) {", "count == 1 {\ncount = meta.Majority(o.Shard)\nbreak\n}\nif a == nil || !takesNoMore(a) {"},
		{"read without the check", "internal/shard/read/cursor.go", "case pulled || o.Vouches(r.Answer):", "case true:"},
		{"stamp by the wall clock", "internal/shard/commit/decide.go", "max(co.Clock.Next(), w.least, w.pushed)", "max(1<<56+uint64(co.Runtime.Now().UnixMicro()), w.least, w.pushed)"},
		{"leave a dead node's write unfinished", "internal/shard/commit/sweep.go", "err = co.deliverUnlessRelic(ctx, key, v.record)", "err = nil"},
		{"ignore an accepted motion", "internal/shard/succession/propose.go", "cmp.Or(o.LastAccepted().GetMotion(), motion)", "motion"},
		{"collect tombstones that a holder lacks", "internal/shard/collect/collect.go", "floors[busy[i]] = 0", "_ = i"},
		{"keep entries whose tombstones are gone", "internal/shard/copies/page.go", "c.standing == meta.Pending && p.Floor > 1 &&", "false &&"},
		{"take writes below the fence", "internal/shard/deliver/receiver.go", "!= meta.LogSpace && apply.GetStamp() < answer.Fence", "!= meta.LogSpace && false"},
		{"inherit a tally without what is merged since", "internal/shard/copies/merge.go", "c.tally != nil && changes[i]", "c.tally != nil && c.standing.String() == \"STANDING_LIVE\" && changes[i]"},
		{"propose without covering the keys", "internal/shard/meta/decision.go", "!region.SameKeys(regions[0], regions[1])", "!region.SameKeys(regions[0], regions[0])"},
	}},
	{"internal/sim/campaign", []string{"^TestCommit", "^TestPromises$"}, []bug{
		{"skip the validation of reads", "internal/shard/commit/prepare.go", "a.Changed > readAt", "false"},
		{"let writes into what an update has read", "internal/shard/intent/intent.go", " || in.writesIn(other.reads)", ""},
		{"ignore a pushed stamp", "internal/shard/commit/decide.go", "w.pushed = max(w.pushed, old.GetStamp())", ""},
		{"lose a read's stamp in a restart", "internal/shard/read/moment.go", "sv.Clock.Promise(m.at, sv.Guard.Sync)", "sv.Clock.HearFrontier(m.at)"},
		{"lose intents in succession", "internal/shard/copies/marks.go", "t.Intents.Inherit(c.Shard, from.Intents)", "nil"},
		{"lose intents in a restart", "internal/shard/participant/prepare.go", "return answers, p.Guard.Sync()", "return answers, nil"},
		{"keep a hurried snapshot that is too old", "internal/shard/read/snapshot.go", "case lowest > m.at, tooOld:", "case lowest > m.at:"},
		{"take a record in a register that was closed and collected", "internal/shard/commit/place.go", "return w.exposed != 0 && w.mayMove() && ", "w.exposed = 0\nreturn false && "},
		{"take chunks that were logged again after their register was closed", "internal/shard/register/acceptor.go", "r.Stamp >= store.Era)", "false)"},
		{"store an anchor below the fence", "internal/shard/deliver/receiver.go", "|| !logkey.IsAnchor(e.Key)", "|| !logkey.IsAnchor(nil)"},
		{"take a write below a merged floor for finished", "internal/shard/collect/collect.go", "max(highest, r.Collectable)", "max(highest, r.Floor)"},
		{"commit above a large write's ceiling", "internal/shard/commit/decide.go", "w.ceiling != 0 && stamp+uint64(len(w.record.Notes)) > w.ceiling", "false"},
		{"queue for a lease as for a commit", "internal/shard/participant/prepare.go", "KIND_LEASE || prepare.Kind == protocol.Prepare_KIND_QUEUE_FOR_LEASE", "KIND_LEASE"},
		{"let a floor pass a write that is not counted", "internal/shard/intent/table.go", " || len(wire.Keys)+len(wire.Writes) == 0", ""},
	}},
	{"internal/sim/campaign", []string{"^TestGuard"}, []bug{
		{"serve before the roll call", "internal/shard/fitness/guard.go", "g.passed.Store(ephemeral)", "g.passed.Store(true)"},
		{"own to an age not yet reached", "internal/shard/fitness/age.go", "case seen.Syncs > a.own.Syncs:", "case seen.Syncs > a.own.Syncs:\nreturn \"\"\ncase false:"},
		{"own to another run's age", "internal/shard/fitness/age.go", "a.runs[next-1].ID != seen.Run", "false"},
		{"own to another past of the same run", "internal/shard/fitness/age.go", "a.times[seen.Syncs%timedSyncs] != seen.Time", "false"},
		{"forget others' ages in a crash", "internal/shard/fitness/age.go", "a.seen[age.Store] = &sighting{age: age}", "_ = age"},
		{"let a copied store serve unheard", "internal/shard/rollcall/roll.go", "!r.copied ||", "true ||"},
		{"take entries from below the floor", "internal/shard/copies/page.go", "behind := p.Fence < c.marks.Floor", "behind := false"},
		{"overlook a floor above the own fence", "internal/shard/collect/collect.go", "r.Floor > fence", "r.Floor > fence && false"},
		{"use another swarm's store", "internal/shard/owner/owner.go", "case was != nil:", "case false:"},
		{"never scrub", "internal/shard/node.go", "n.Runtime.Go(n.guard.ScrubLoop)", ""},
		{"commit without room", "internal/shard/room/reserver.go", "c.room = !resp.Yes,", "c.room = false,"},
		{"wait for room that a read keeps", "internal/shard/node.go", "needed = n.OldestRead()", "_ = needed"},
		{"give the same room twice", "internal/shard/room/keeper.go", "left -= r.bytes", "_ = r"},
		{"refuse a delete for room", "internal/shard/room/need.go", "u.Version.Live() && u.Key[0] == rs.witness", "true"},
		{"keep shards on a crowded disk", "internal/index/balance/room.go", "!s.Crowded()", "true"},
		{"shrink a shard onto a lost store", "internal/index/balance/change.go", "range c.mustAnswer {", "range c.mustAnswer[:0] {"},
		{"believe a reader's reply", "internal/shard/quorum/client.go", "if !cl.Believes(peer) {", "if false {"},
		{"take any clock", "internal/shard/clock/clock.go", "if reading > now+MaxLead || reading > max(now, c.highest.Load())+lead {", "if false {"},
		{"advise recover for members that are there", "internal/shard/quorum/advice.go", " || !cl.outvoted(o.Shard, members)", ""},
	}},
	{"internal/index/repair", []string{"^TestGuard"}, []bug{
		{"recover without set-aside stores", "internal/shard/recovery/force.go", "rc.mergeRemains(ctx, c, d.Remains, complete)", "rc.mergeRemains(ctx, c, nil, complete)"},
		{"recover entries from below a floor", "internal/shard/recovery/remains.go", "return !copies.BelowFloor(e, max(floor, surviving.At(e.Key)))", "return !copies.BelowFloor(e, min(0, floor, surviving.At(e.Key)))"},
		{"read a set-aside store twice", "internal/index/repair/recover.go", "err = rec.spendRemains(ctx)", "_ = rec.spendRemains"},
		{"refill deleted quads from an older ordering", "internal/index/repair/judge.go", "k.floor = vouchedFloor(point.Lo)", "k.floor = min(0, vouchedFloor(point.Lo))"},
	}},
	{"internal/subscribe", []string{"Outlasts|ANewChainSees|KeepTheirOrder|DropsAWatch|LosesNoMatch|OfLevelOne|IsBeingPlaced|HoldersDown"}, []bug{
		{"lose watches in succession", "internal/shard/watch/place.go", "a.Watch == nil ||", "true ||"},
		{"start a chain before earlier writes have ended", "internal/subscribe/chain.go", "if !e.shards.InEra() {", "if true {"},
		{"let go of keys whose letters are owed", "internal/shard/commit/replay.go", "Owing: r.outcomesFailure != nil", "Owing: false"},
		{"share a write whose mailbox is out of reach", "internal/subscribe/events.go", "len(w.Notes) == 1 ||", "true ||"},
		{"keep a watch that has been withdrawn", "internal/subscribe/mailbox/place.go", "box.Id != sub.Id", "false"},
		{"take letters while a watch is being placed", "internal/subscribe/mailbox/serve.go", "case b == nil, b.Dormant:", "case b == nil:"},
		{"watch only the first of a filter's ranges", "internal/index/quadkey/boxes.go", "spans.Coarsen(maxObjectSpans)", "spans[:1]"},
		{"leave level 1 without its subscriptions", "internal/subscribe/level1.go", "s.placeAll(ctx, records)", "s.placeAll(ctx, records[:0])"},
		{"recover zones without their watches", "internal/index/repair/recover.go", "err = r.PlaceWatches(ctx)", "err = nil"},
	}},
	{"internal/subscribe", []string{"AWideChain"}, []bug{
		{"read the notes without waiting for their slots", "internal/index/history/subjects.go", "logkey.SlotsIn(bucket), ", ""},
		{"take collected notes for no commits", "internal/index/history/subjects.go", "r.Floor <= after+1", "true"},
		{"take a note without subjects for no change", "internal/index/history/subjects.go", "logkey.HasAllSubjects(&note)", "true"},
	}},
	{"internal/shard/deliver", []string{"ReachAMajority"}, []bug{
		{"acknowledge before sync", "internal/shard/deliver/receiver.go", "return answers, errors.Join(err, rc.guard.Sync())", "return answers, errors.Join(err)"},
	}},
	{"internal/shard/watch", []string{"OutlastsACrash"}, []bug{
		{"lose watches in a restart", "internal/shard/watch/serve.go", ", ws.Guard.Sync())", ")"},
	}},
	{"internal/subscribe/match", []string{"ALiveQuery"}, []bug{
		{"tie an OPTIONAL by what its rows may lack", "internal/subscribe/match/live.go", "return common(ties, certainIn(elements))", "return ties"},
		{"part an answer across its groups", "internal/subscribe/match/parts.go", "(!s.Grouped || slices.Contains(s.GroupBy, bare)) && (!s.Distinct && !s.Reduced || slices.Contains(s.Projection, bare))", "bare.Var != \"\""},
	}},
	{"internal/shard/copies", []string{"OutlastsACrash"}, []bug{
		{"vouch for entries not yet synced", "internal/shard/copies/merge.go", "t.synced.Load() == merges", "true"},
	}},
	{"internal/index/repair", []string{"ACopiedStore"}, []bug{
		{"let a store on probation vote", "internal/shard/call.go", "if n.guard.OnProbation() {", "if false {"},
	}},
	{"internal/storage/store", []string{"Folding"}, []bug{
		{"forget an entry without hiding it in its segment", "internal/storage/store/editor.go", "case e.home != nil && bytes.Compare(entry.Key, e.home.first) >= 0:", "case false:"},
		{"write rows while they are folded", "internal/storage/store/claims.go", "c.onlyRows && other.onlyRows", "c.onlyRows || other.onlyRows"},
		{"keep a segment that has been replaced", "internal/storage/store/fold.go", "r.drop(&d.listing)", "_ = r"},
		{"merge without looking into segments", "internal/storage/store/chain.go", "l.version, l.value, l.stored = f.view.segments.find(key)", "_ = key"},
	}},
	{"internal/shard/read", []string{"Outage"}, []bug{
		{"take a poll in an outage for a whole one", "internal/shard/read/snapshot.go", "if out == nil {", "if true {"},
	}},
	{"node", []string{"Reader"}, []bug{
		{"believe a reader's call", "node/screen.go", "req = question(req)", "_ = question(req)"},
	}},
}

// TestPlantedBugsStillApply keeps the list in step with the code.
func TestPlantedBugsStillApply(t *testing.T) {
	for _, planting := range plantings {
		for _, bug := range planting.bugs {
			if _, source := readSource(t, bug.file); strings.Count(source, bug.right) != 1 {
				t.Errorf("%s: %s does not have %q exactly once", bug.name, bug.file, bug.right)
			}
		}
	}
}

var repository = filepath.Join("..", "..", "..")

func readSource(t *testing.T, file string) (path, source string) {
	path, err := filepath.Abs(filepath.Join(repository, file))
	if err != nil {
		t.Fatal(err)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return path, string(content)
}

// plant returns the file with which the go command builds the bug in.
func plant(t *testing.T, b bug) (overlay string) {
	path, source := readSource(t, b.file)
	broken, overlay := filepath.Join(t.TempDir(), filepath.Base(b.file)), filepath.Join(t.TempDir(), "overlay.json")
	replace, err := json.Marshal(map[string]any{"Replace": map[string]string{path: broken}})
	if err != nil || os.WriteFile(overlay, replace, 0o600) != nil ||
		os.WriteFile(broken, []byte(strings.Replace(source, b.right, b.wrong, 1)), 0o600) != nil {
		t.Fatal("cannot write the overlay")
	}
	return overlay
}

// failure matches the report of a failed test, and not that of a failed build.
var failure = regexp.MustCompile(`--- FAIL: .*\n.{1,240}`)

func TestPlantedBugsAreCaught(t *testing.T) {
	if !*planted {
		t.Skip("run by `make planted`")
	}
	for _, planting := range plantings {
		for _, bug := range planting.bugs {
			t.Run(bug.name, func(t *testing.T) {
				overlay := plant(t, bug)
				catches := func(tests string) bool {
					command := exec.Command("go", "test", "-vet=off", "-failfast", "-overlay", overlay, "-run", tests, "./"+planting.pkg)
					command.Dir = repository
					if tests == "^TestPromises$" {
						command.Args = append(command.Args, "-seeds", "300")
					}
					output, _ := command.CombinedOutput()
					caught := failure.Find(output)
					if caught != nil {
						output = caught
					}
					t.Logf("%s: %s", tests, output)
					return caught != nil
				}
				if !slices.ContainsFunc(planting.tests, catches) {
					t.Error("not caught")
				}
			})
		}
	}
}
