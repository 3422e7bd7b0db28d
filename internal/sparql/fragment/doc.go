// Package fragment runs a source.Fragment over tables of quads, and spells fragments for the wire.
//
// A Table is a run of adjacent keys of one ordering, as columns of integers that stand for terms. In the ordering by
// subject, a subject is a row number. Every operation yields a relation that is sorted by those numbers, so joins are
// merges. A variable that nothing above needs is dropped where it arises, and the solutions that then look alike
// become one with a weight. An expression is worked out once for each distinct value of its variables. Terms are
// spelled only for expressions and for the output.
//
// An Executor takes a table a piece at a time. What it cannot judge from that piece alone, it hands on as quads:
//
//   - a subject that may have quads outside the table, if the fragment is BySubject;
//   - otherwise the first and the last triple of a piece, if graphs are merged, since another graph's copy may lie outside;
//   - a quad whose long object is needed, in an ordering that lacks the text;
//   - a piece that needs more memory than the holder allows, or whose evaluation fails.
//
// The reader gives those quads, in key order, to a Finisher. That makes a table of them and runs the same Executor.
// A subject with too many solutions even for that is evaluated in slices.
//
// Invariants:
//
//   - Every solution comes from exactly one piece, or from the Finisher. So the rows add up to the same answer however the keys are cut into tables.
//   - A group is treated as whole only if no other piece can have a solution with its key.
//   - A variable holds either names (subjects, predicates and graphs), or objects, or computed terms. Only within
//     one of these kinds are equal terms sure to have equal numbers, since a key may spell an object in its own way.
//   - A fragment comes from another node, so nothing in it is trusted.
package fragment
