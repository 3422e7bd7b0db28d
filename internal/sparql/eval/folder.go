package eval

import "github.com/triplemesh/triplemesh/internal/sparql/column"

// folder makes one row of those with the same key, for a join after which nothing reads what else they hold.
type folder struct {
	// counts says that the one row weighs as much as all of them.
	counts bool
	// places holds, by key, a folded row's number plus one. It is all zeros between calls.
	places []int32
}

// fold takes the number of each row's key, which is below keys, and drops the rows where it is -1. It returns the rest with their numbers.
func (f *folder) fold(b column.Batch, numbers []int32, keys int) (folded column.Batch, kept []int32, err error) {
	f.places = lengthened(f.places, keys)
	var firsts []int32
	places := make([]int32, len(numbers))
	for row, number := range numbers {
		if number < 0 {
			places[row] = -1
			continue
		}
		if f.places[number] == 0 {
			firsts, kept = append(firsts, int32(row)), append(kept, number)
			f.places[number] = int32(len(firsts))
		}
		places[row] = f.places[number] - 1
	}
	for _, number := range kept {
		f.places[number] = 0
	}
	folded = b.Keep(firsts)
	if f.counts && folded.Rows < b.Rows {
		folded.Weights = make([]int64, folded.Rows)
		err = addWeights(folded.Weights, places, b)
	}
	return folded, kept, err
}
