package subscribe

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxLetterBytes has room for a quad with an object of the largest size.
const maxLetterBytes = 17 << 20

func appendQuad(dst [][]byte, q rdf.Quad) [][]byte {
	return append(dst, []byte(q.S), []byte(q.P), []byte(q.O), []byte(q.G))
}

func quadsOf(terms [][]byte) []rdf.Quad {
	var quads []rdf.Quad
	for ; len(terms) >= 4; terms = terms[4:] {
		quads = append(quads, rdf.Quad{S: rdf.Term(terms[0]), P: rdf.Term(terms[1]), O: rdf.Term(terms[2]), G: rdf.Term(terms[3])})
	}
	return quads
}

// areQuads reports whether some terms are those of whole quads, which keys can spell.
func areQuads(terms [][]byte) bool {
	return len(terms)%4 == 0 && !slices.ContainsFunc(quadsOf(terms), func(q rdf.Quad) bool { return !quadkey.Spellable(q) })
}

func sizeOf(q rdf.Quad) int { return len(q.S) + len(q.P) + len(q.O) + len(q.G) }

func missedLetter(format string, args ...any) *protocol.Letter {
	return &protocol.Letter{Missed: fmt.Sprintf(format, args...)}
}

// quadsLetter carries some quads, or with a signal only their graph.
func quadsLetter(notify source.Notify, quads []rdf.Quad) *protocol.Letter {
	letter := &protocol.Letter{}
	if len(quads) > 0 && !slices.ContainsFunc(quads, func(q rdf.Quad) bool { return q.G != quads[0].G }) {
		letter.Graph = []byte(quads[0].G)
	}
	if notify == "" || notify == source.NotifyEvent {
		for _, q := range quads {
			letter.Quads = appendQuad(letter.Quads, q)
		}
	}
	return bounded(letter)
}

// solutionLetter tells of one solution.
func solutionLetter(notify source.Notify, e rowReader, row match.Row) *protocol.Letter {
	carries := notify
	if _, isLive := e.(*match.LiveEvaluator); isLive && notify == source.NotifyBindings {
		// Its only quads are what CONSTRUCT gives in place of bindings.
		carries = source.NotifyEvent
	}
	letter := quadsLetter(carries, e.Quads(row))
	if notify != source.NotifyBindings {
		return letter
	}
	terms, err := e.Bindings(row)
	if err != nil {
		return missedLetter("%v", err)
	}
	for _, term := range terms {
		letter.Bindings = append(letter.Bindings, []byte(term))
	}
	return bounded(letter)
}

func bounded(letter *protocol.Letter) *protocol.Letter {
	if proto.Size(letter) > maxLetterBytes {
		return oversizeLetter(rdf.Term(letter.Graph))
	}
	return letter
}

func oversizeLetter(graph rdf.Term) *protocol.Letter {
	where := "the unnamed graph"
	if graph != "" {
		where = fmt.Sprintf("%.200s", graph)
	}
	return missedLetter("a match in %s is over the limit of %d MiB for one notification", where, maxLetterBytes>>20)
}

func notificationOf(seq uint64, letter *protocol.Letter, vars []string) source.Notification {
	n := source.Notification{Seq: seq, Removed: letter.Removed, Graph: rdf.Term(letter.Graph), Quads: quadsOf(letter.Quads)}
	// At level 1 a letter keeps its place in its write, which names no commit.
	if letter.Commit >= store.Era {
		n.Commit = source.CommitID(letter.Commit)
	}
	if vars != nil {
		n.Bindings = make(map[string]rdf.Term, len(vars))
		for i, term := range letter.Bindings[:min(len(vars), len(letter.Bindings))] {
			if len(term) > 0 {
				n.Bindings[vars[i]] = rdf.Term(term)
			}
		}
	}
	return n
}
