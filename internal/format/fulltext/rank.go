package fulltext

import "math"

const (
	// saturation and lengthShare are BM25's k1 and b.
	saturation, lengthShare = 1.2, 0.75
	// textsPerMatch stands for the size of the collection. It keeps a term that nearly every match has from counting for nothing.
	textsPerMatch = 4
)

// Scores returns the BM25 score of each of the texts that match, which must all be given.
//
// How rare a term is, and how long a text usually is, are taken from those texts alone. So a score is the same however they
// were found, needs nothing else to be read, and tells nothing of any other text.
func (q *Query) Scores(matches []Match) []float32 {
	having, words := make([]float64, len(q.terms)), 0
	for _, m := range matches {
		words += m.words
		for i, count := range m.counts {
			having[i] += float64(min(count, 1))
		}
	}
	all := textsPerMatch * float64(len(matches))
	rarity := make([]float64, len(q.terms))
	for i, n := range having {
		rarity[i] = q.terms[i].weight * math.Log(1+(all-n+0.5)/(n+0.5))
	}
	usualWords := float64(max(words, 1)) / float64(len(matches))
	scores := make([]float32, len(matches))
	for at, m := range matches {
		score, damping := 0.0, saturation*(1-lengthShare+lengthShare*float64(m.words)/usualWords)
		for i, count := range m.counts {
			score += rarity[i] * float64(count) * (saturation + 1) / (float64(count) + damping)
		}
		scores[at] = float32(score)
	}
	return scores
}
