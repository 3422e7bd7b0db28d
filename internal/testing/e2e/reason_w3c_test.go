package e2e

import (
	"fmt"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestLongReasoningPassesW3CEntailment(t *testing.T) {
	OnlyIfLarge(t, "test-reasoning")
	suite := rulestest.ReadEntailmentSuite(t)
	for _, size := range []int{1, 4} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			nodes := Swarm(t, size)
			suite.Run(t, func(premises []rdf.Quad, ask string) bool {
				nodes[0].Run("delete", "--all").Want(0)
				putQuads(nodes[0], premises)
				closeData(t, nodes[0], "--rules", "rdfs")
				var answer struct{ Boolean bool }
				nodes[size-1].Run("query", "--inferred", "--format", "json", ask).Decode(&answer)
				return answer.Boolean
			})
		})
	}
}
