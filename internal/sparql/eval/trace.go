package eval

// Path is a way of doing something that the evaluator takes only for some queries, sizes or amounts of memory.
type Path int

// The paths. Those of joins, and spills, also show in Explain.
const (
	PathBindJoin Path = iota
	PathSift
	PathMergeJoin
	PathTable
	PathTableAtOnce
	PathTally
	PathTableGivenUp
	PathWideBatch
	PathFragment
	PathProbe
	PathCluster
	PathSpilledCluster
	PathRecount
	PathStar
	PathStarHandedOver
	PathReadAhead
	PathReadEarly
	PathOncePerTerm
	PathParallelExpression
	PathParallelSort
	PathTopRows
	PathSpilledJoin
	PathPartitionedJoin
	PathJoinByTablefuls
	PathMinusByTablefuls
	PathSpilledGroups
	PathSpilledDistinct
	PathSpilledAgain
	PathSortedAgain
	PathSpilledSort
	PathMergedRuns
	pathCount
)

// Trace counts how often each Path has been taken, so that a test can tell that it has reached them all.
type Trace [pathCount]int

// methods are the words by which Explain reports paths.
var methods = [pathCount]string{
	PathBindJoin:        "bind join",
	PathStar:            "bind join",
	PathSift:            "hash join on the rows",
	PathTable:           "hash join on the pattern",
	PathMergeJoin:       "merge join",
	PathTableGivenUp:    "gave up a table",
	PathRecount:         "corrected the estimate",
	PathSpilledJoin:     "spilled",
	PathSpilledGroups:   "spilled",
	PathSpilledDistinct: "spilled",
	PathSpilledSort:     "spilled",
	PathSpilledCluster:  "spilled",
	PathPartitionedJoin: "partitioned",
	PathSortedAgain:     "sorted again",
}

// took notes a path, for the step with a cost, which may be nil.
func (x *Execution) took(path Path, c *cost) {
	if x.config.Trace != nil {
		x.config.Trace[path]++
	}
	if methods[path] != "" {
		c.used(methods[path])
	}
}
