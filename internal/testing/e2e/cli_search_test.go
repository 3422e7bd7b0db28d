package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
)

const (
	cityLabel = `<e:city> <e:label> "Córdoba"@es .`
	mintLabel = `<e:mint> <e:label> "Mint of CORDOBA"@en .`
	mintNote  = `<e:mint> <e:note> "It struck gold coins at Cordoba for centuries" <e:notes> .`
	idolLabel = `<e:idol> <e:label> "天海春香"@ja .`
	mintPlace = `<e:mint> <http://www.opengis.net/ont/geosparql#asWKT> "POINT(-4.78 37.88)"^^<http://www.opengis.net/ont/geosparql#wktLiteral> .`
)

var searchData = strings.Join([]string{cityLabel, mintLabel, mintNote, idolLabel, mintPlace}, "\n")

func TestSearchesGiveTheSameWithAndWithoutTheirIndexes(t *testing.T) {
	nodes := Swarm(t, 3)
	admin, n := nodes[0], nodes[2]
	admin.Put(searchData, "--format", "nq")

	for _, value := range []string{"off", "on", "off"} {
		for _, index := range []string{"text-index", "spatial-index"} {
			admin.Run("settings", index, value).Want(0)
			admin.Settle(len(nodes))
			n.Run("settings", index).WantLines(value)
		}
		ranked := n.Run("search", "cordoba", "--explain").Want(0)
		if !slices.Equal(ranked.Lines(), []string{cityLabel, mintLabel, mintNote}) || strings.Contains(ranked.Stderr, "index: text") != (value == "on") {
			t.Errorf("with the index %s: %s", value, ranked)
		}
		n.Run("search", "cord*", "--lang", "en").WantLines(mintLabel)
		n.Run("search", "cordoba", "--property", "<e:note>").WantLines(mintNote)
		n.Run("search", "cordoba", "--graph", "default", "--limit", "1").WantLines(cityLabel)
		n.Run("search", "cordoba", "NOT", `"gold coins"`).WantLines(cityLabel, mintLabel)
		n.Run("search", "春香").WantLines(idolLabel)

		near := n.Run("query", "--format", "csv", "--explain", "SELECT ?s { ?s spatial:nearby (37.9 -4.8 10) }").Want(0)
		if !strings.Contains(near.Stdout, "e:mint") || strings.Contains(near.Stderr, "index spatial") != (value == "on") {
			t.Errorf("with the index %s: %s", value, near)
		}
	}
	admin.Run("check").Want(0)
}

func TestSearchScoresAndMistakes(t *testing.T) {
	n := Found(t)
	n.Put(searchData, "--format", "nq")
	var hits []api.Hit
	n.Run("search", "gold cordoba", "--json").Want(0).Decode(&hits)
	if len(hits) != 3 || hits[0].Graph != "<e:notes>" || hits[0].Score <= hits[1].Score || hits[2].Score <= 0 {
		t.Errorf("the hits are %+v", hits)
	}
	n.Run("search", `gold AND (coin`).Want(2, "character 10")
	n.Run("query", `ASK { ?s text:query "gold AND" }`).Want(2, "line 1", "character")
	n.Run("subscribe", "--query", `SELECT * { ?s text:query "gold" }`).Want(2, "text#query> is not supported")
	n.Run("settings", "text-index", "yes").Want(2, "on or off")
	n.Run("settings", "text-query", "letters").Want(2, "words or whole")
}

func TestASettingMakesTextQueryMatchWholeLabels(t *testing.T) {
	nodes := Swarm(t, 2)
	nodes[0].Put(searchData, "--format", "nq")
	ask := func() Result {
		return nodes[1].Run("query", "--format", "tsv", `SELECT ?s { ?s text:query (<e:label> "cord*") }`)
	}
	ask().WantLines("?s", "<e:city>", "<e:mint>")
	nodes[0].Run("settings", "text-query", "whole").Want(0)
	nodes[1].Run("settings", "text-query").WantLines("whole")
	ask().WantLines("?s", "<e:city>")
}
