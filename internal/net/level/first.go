package level

// This file has what serves only level 1, whose programs know nothing of levels.

// First is the level of the first release.
const First Level = 1

// orFirst reads a heartbeat's field, which the first release leaves out.
func orFirst(announced uint32) Level { return max(Level(announced), First) }
