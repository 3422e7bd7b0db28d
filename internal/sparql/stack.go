package sparql

// queryStackBytes is a frame that makes Go give a goroutine the stack that a few joins and the store below them take.
const queryStackBytes = 40 << 10

// growStack is for a new goroutine. Go would otherwise double its stack several times while it is deep, and
// copy every frame each time, which is a good part of a small query's cost. The parameter keeps the frame from being optimised away.
//
//go:noinline
func growStack(at int) byte {
	var frame [queryStackBytes]byte
	return frame[at]
}
