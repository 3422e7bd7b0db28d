package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
)

func TestADumpAndDiffsRestoreExactly(t *testing.T) {
	t.Parallel()
	source, restored, dir := Found(t), Found(t), t.TempDir()
	source.Put(`[] <x:name> "one", "` + strings.Repeat("long\\n", 500) + `" . <x:g> { <x:a> <x:says> <<( _:b <x:p> 1 )>> }`)
	dump := source.Run("dump")
	at := commitOf(t, dump)
	var patches []string
	for i, update := range []string{
		`DELETE { ?s <x:name> ?o } INSERT { ?s <x:was> ?o . [] <x:new> ?s } WHERE { ?s <x:name> ?o }`,
		`DELETE WHERE { ?s <x:was> "one" }; DROP GRAPH <x:g>`,
	} {
		source.Run("update", update).Want(0)
		diff := source.Run("diff", at)
		at, patches = commitOf(t, diff), append(patches, writeFile(t, dir, string(rune('a'+i))+".rdfp", diff.Stdout))
	}
	restored.Put(dump.Stdout, "--keep-labels")
	restored.Run("put", writeFile(t, dir, "cut.rdfp", "TX .\nA <x:s> <x:p> 1 .\n")).Want(2, "cut.rdfp:1:1", "cut short")
	restored.Run("put", patches...).Want(0, "3 added, 3 removed")
	if got, want := slices.Sorted(slices.Values(restored.Run("dump").Lines())), slices.Sorted(slices.Values(source.Run("dump").Lines())); !slices.Equal(got, want) {
		t.Errorf("restored %.80q, and not %.80q", got, want)
	}
	_, _, _, err := restored.exchange(t, http.MethodPost, api.PathQuads, "A <x:s> <x:p> 1 . D <x:s> <x:p> 1 . A <x:s> <x:p> 2 .", []int{http.StatusOK}, "Content-Type: application/rdf-patch")
	if err != nil || restored.Count("<x:s>", "_", "_") != 1 {
		t.Errorf("a patch over HTTP: %v", err)
	}
}

func TestFindingAndUndoingAMistake(t *testing.T) {
	t.Parallel()
	admin := Found(t)
	member := admin.Join()
	admin.Run("log", "--json").WantLines("[]")
	first := commitOf(t, admin.Run("put", "<x:ada>", "<x:born>", "1815", "--message", "Ada"))
	mistake := commitOf(t, member.Run("update", `DELETE DATA { <x:ada> <x:born> 1815 }; INSERT DATA { <x:ada> <x:born> 1851 }`, "--message", "a\nslip"))
	admin.Run("put", "<x:alan>", "<x:born>", "1912").Want(0)

	var commits []api.Commit
	admin.Run("log", "<x:ada>", "_", "_", "--json").Decode(&commits)
	if len(commits) != 2 || commits[1].Commit != first ||
		commits[0] != (api.Commit{Commit: mistake, Time: commits[0].Time, Author: member.PeerID, Message: "a\nslip", Added: 1, Removed: 1}) {
		t.Errorf("the log is %+v", commits)
	}
	if lines := member.Run("log", "--since", first, "--limit", "5").Lines(); len(lines) != 3 || !strings.HasPrefix(lines[0], mistake) || !strings.HasSuffix(lines[0], "a slip") {
		t.Errorf("the log reads %q", lines)
	}
	admin.Run("revert", first).Want(1, mistake, "nothing was written")
	admin.Run("revert", "yesterday").Want(2)
	admin.Run("diff", "yesterday").Want(2)
	admin.Run("revert", mistake).Want(0, "1 added, 1 removed")
	if member.Count("_", "_", "1815") != 1 || member.Count("_", "_", "1851", "--as-of", mistake) != 1 || member.Count() != 2 {
		t.Errorf("the revert left %q", member.Run("dump").Lines())
	}

	for _, target := range []string{api.PathLog + "?as-of=" + first, api.PathLog + "?inferred", api.PathDiff + "?from=" + first + "&as-of=" + mistake} {
		if _, _, _, err := member.exchange(t, http.MethodGet, target, "", []int{http.StatusBadRequest}); err != nil {
			t.Error(err)
		}
	}

	member.Run("settings", "history").WantLines("7d")
	admin.Run("settings", "history", "soon").Want(2)
	admin.Run("settings", "history", "0").Want(0)
	wantContains(t, member.Run("settings").Stdout, "replicas", "bucket", "balance", "repair-after", "history        0")
	member.Run("diff", first).Want(1, "horizon")
	member.Run("revert", mistake).Want(1, "horizon")
	if _, _, _, err := member.exchange(t, http.MethodGet, api.PathLog+"?since=1h", "", []int{http.StatusGone}); err != nil {
		t.Error(err)
	}
}
