package reading

import (
	"fmt"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	// An estimate is kept for restingLife while nothing is written. One of at
	// least steadyQuads changes slowly, so it outlasts writes for steadyLife.
	restingLife = 10 * time.Minute
	steadyLife  = 10 * time.Second
	steadyQuads = 512
	// Statistics hold at most maxKept estimates, of requests spelled in at most maxKeptBytes.
	maxKept      = 4096
	maxKeptBytes = 1024
)

// Statistics keeps the sizes of patterns for the planner. No answer depends on
// them. The zero value is ready, and it is safe for concurrent use.
type Statistics struct {
	mu   sync.Mutex
	kept map[string]keptSize
}

// moment is a time, and the node's shard.Node.Activity then.
type moment struct {
	time     time.Time
	activity uint64
}

type keptSize struct {
	source.Size
	moment
}

func (s *Statistics) recall(key string, now moment) (source.Size, bool) {
	if s == nil {
		return source.Size{}, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	k, ok := s.kept[key]
	age := now.time.Sub(k.time)
	return k.Size, ok && (k.activity == now.activity && age < restingLife || k.Quads >= steadyQuads && age < steadyLife)
}

func (s *Statistics) keep(key string, size keptSize) {
	if s == nil || len(key) > maxKeptBytes {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.kept == nil || len(s.kept) >= maxKept {
		s.kept = map[string]keptSize{}
	}
	s.kept[key] = size
}

// keyOf spells what a request's size depends on.
func (r *readSession) keyOf(req *source.Request) string {
	key := append(make([]byte, 0, 256), r.Via...)
	for _, t := range req.Triples {
		key = append(append(append(append(append(append(key, 0), t.S...), 0), t.P...), 0), t.O...)
	}
	for _, g := range req.Graphs.Only {
		key = append(append(key, 1), g...)
	}
	if req.Graphs.Named || req.Inferred || req.SubjectPrefix != "" || len(req.Objects) > 0 {
		key = fmt.Append(key, "\x02", req.Graphs.Named, req.Inferred, req.SubjectPrefix, req.Objects)
	}
	if req.Clue != nil {
		key = fmt.Append(key, "\x03", req.Clue)
	}
	if req.Graphs.Within.Hides() {
		key = append(append(key, 0, 0), req.Graphs.Within.String()...)
	}
	return string(key)
}
