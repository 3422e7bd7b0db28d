package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// star fetches several properties of a batch's subjects in one call. Once that
// has cost as much as reading the properties whole, it hands over to a scan for each.
type star struct {
	pipeline *pipeline
	step     *plan.Star
	cost     *cost
	out      *outlet
	repeated bool

	sizer    sizer
	subjects int64
	scans    operator
}

func (p *pipeline) newStar(step *plan.Star, next operator) *star {
	return &star{pipeline: p, step: step, cost: p.x.costOf(step), out: p.newOutlet(next), repeated: p.repeated, sizer: p.x.newSizer(p.x.costOf(step), step.Arms...)}
}

func (s *star) push(b column.Batch, last bool) error {
	if s.scans == nil && b.Rows > 0 && !s.step.Arms[0].Graph.None {
		if err := s.fetchOrHandOver(b, last); err != nil {
			return err
		}
	}
	if s.scans != nil {
		return s.scans.push(b, last)
	}
	return s.out.end(last)
}

func (s *star) fetchOrHandOver(b column.Batch, last bool) error {
	bySubject, err := s.pipeline.x.newIndex(batchOfColumns(b.Rows, columnOf(s.step.Arms[0].S, b)))
	if err != nil {
		return err
	}
	before := s.subjects
	s.subjects += int64(bySubject.keys.Len())
	readAll, err := s.shouldReadAll(s.pipeline.expected(s.step.Arms[0], b.Rows, s.pipeline.fullBatch, s.subjects, last))
	switch {
	case err != nil:
		return err
	case readAll:
		s.handOver(before)
		return nil
	}
	return s.fetch(b, bySubject)
}

func (s *star) wantsFullBatches() bool { return s.scans == nil || wantsFullBatches(s.scans) }

// shouldReadAll takes the number of subjects that are still to come.
func (s *star) shouldReadAll(ahead int64) (bool, error) {
	x := s.pipeline.x
	subjects, each := float64(s.subjects+ahead), float64(plan.SeekCost+plan.ArmCost*(len(s.step.Arms)-1))
	spent := subjects * each
	switch strategy := x.config.Strategy; {
	case strategy != Auto:
		return strategy != Bind, nil
	case spent < float64(x.scaled(trivialCost)):
		return false, nil
	}
	if err := s.sizer.update(float64(s.subjects) * each); err != nil {
		return false, err
	}
	visits, err := s.sizer.visitsCost(subjects)
	whole := 0.0
	for _, arm := range s.step.Arms {
		whole += plan.WholeCost(arm.Size, subjects)
	}
	return spent+visits >= whole, err
}

// handOver takes the number of subjects that have been fetched.
func (s *star) handOver(fetched int64) {
	s.pipeline.x.took(PathStarHandedOver, nil)
	s.scans = s.out.next
	for _, arm := range slices.Backward(s.step.Arms) {
		next := s.pipeline.newScan(arm, s.scans)
		next.cost, next.sizer.cost, next.spent, next.repeated = s.cost, s.cost, float64(fetched)*plan.ArmCost, s.repeated
		s.scans = s.pipeline.gatherFor(next)
	}
}

func (s *star) request(subjects column.Column) source.StarRequest {
	req := source.StarRequest{Subjects: make([]rdf.Term, 0, len(subjects.IDs)), Graphs: s.step.Arms[0].Graph.Graphs.Graphs, Stats: s.cost.stats()}
	for _, arm := range s.step.Arms {
		req.Arms = append(req.Arms, source.Arm{P: arm.P.Term, O: arm.O.Term})
	}
	for row := range subjects.IDs {
		if subject := subjects.Term(row); isResource(subject) {
			req.Subjects = append(req.Subjects, subject)
		}
	}
	return req
}

// fetch joins with the quads of whole subjects. It holds back the last of a batch, whose quads may go on in the next.
func (s *star) fetch(rows column.Batch, bySubject *index) error {
	x, req := s.pipeline.x, s.request(bySubject.keys.Column(0))
	if len(req.Subjects) == 0 {
		return nil
	}
	x.took(PathStar, s.cost)
	join := newArmJoiner(s, rows, bySubject)
	cursor := x.newCursor(x.config.Source.Star(req), shape{positions: triplePositions}, allowanceFor(int64(len(req.Subjects)*len(req.Arms))))
	if s.pipeline.limited {
		cursor.patience = limitedPatience
	}
	open := column.Collector{Shares: true}
	held := x.newHolding()
	defer held.Release()
	var openSubject rdf.Term
	err := cursor.feed(func(quads column.Batch) error {
		subjects, from, to := quads.Columns[source.Subject], 0, quads.Rows
		for from < to && subjects.Term(from) == openSubject {
			from++
		}
		open.Add(quads.Slice(0, from))
		if from == to {
			return held.Resize(x.ctx, open.Bytes())
		}
		if err := join.combine(open.Batch()); err != nil {
			return err
		}
		openSubject = subjects.Term(to - 1)
		for to > from && subjects.Term(to-1) == openSubject {
			to--
		}
		open = column.Collector{Shares: true}
		open.Add(quads.Slice(to, quads.Rows))
		return join.combine(quads.Slice(from, to))
	})
	if err != nil {
		return err
	}
	if err := join.combine(open.Batch()); err != nil {
		return err
	}
	return join.flush()
}
