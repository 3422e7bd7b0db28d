package e2e

import (
	"strings"
	"testing"
)

const (
	claimTriple = `<urn:claim> <urn:quotes> <<( <urn:vase> <urn:label> "אגרטל"@he--rtl )>> .`
	claimQuery  = `SELECT ?label { ?claim <urn:quotes> <<( <urn:vase> ?p ?label )>> }`
)

func TestRDF12WaitsForEveryMember(t *testing.T) {
	old := startToUpgrade(t, Release(t))
	upgraded := startToUpgrade(t, "", "--invite", old.invite())
	old.Settle(2)
	old.Put(`<urn:pond> <urn:label> "harbour"@en-GB .`)
	refusal := []string{"rdf-1.2 needs level 2", "upgrade " + old.PeerID}
	for _, flags := range [][]string{nil, {"--ack", "local"}} {
		put := upgraded.Command("put", append(flags, "-")...)
		put.Stdin = strings.NewReader("<urn:a> <urn:b> <urn:c> .\n" + claimTriple)
		put.Run(t).Want(1, refusal...)
	}
	upgraded.Run("update", `INSERT DATA { <urn:a> <urn:b> "c"@he--rtl }`).Want(1, refusal...)
	upgraded.Run("subscribe", "--query", claimQuery).Want(1, refusal...)
	upgraded.Run("query", "--format", "tsv", claimQuery).WantLines("?label")
	// Matching tags in any case asks nothing new of the holders.
	upgraded.Run("get", "_", "_", `"harbour"@EN-gb`).WantLines(`<urn:pond> <urn:label> "harbour"@en-GB .`)
	upgraded.Run("delete", "_", "_", `"harbour"@EN-gb`).Want(0)
	wantWritesWithoutCommits(t, upgraded)
	if n := old.Count(); n != 0 {
		t.Errorf("%d quads are stored", n)
	}

	old.Stop()
	old.Program = ""
	old.Restart()
	upgraded.awaitLevel(2)
	subscription := []string{"--query", claimQuery, "--name", "claims", "--match", "chain"}
	upgraded.Run("subscribe", append(subscription, "--limit", "0")...).Want(0)
	upgraded.Put(claimTriple)
	old.Run("get", "_", "_", `<<( <urn:vase> <urn:label> "אגרטל"@HE--rtl )>>`).WantLines(claimTriple)
	old.Run("query", "--format", "tsv", claimQuery).WantLines("?label", `"אגרטל"@he--rtl`)
	wantContains(t, old.Run("subscribe", append(subscription, "--limit", "1")...).Want(0).Stdout, "אגרטל", "rtl")
	wantSound(t, old, upgraded)
}
