package eval

import (
	"slices"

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
	out      *buffer

	subjects int64
	scans    operator

	request source.StarRequest
	batch   index
	// objects holds, for each arm, those of the subject in hand.
	objects [][]rdf.Term
	slots   []plan.Slot
	choice  []rdf.Term
	places  []int
}

func (p *pipeline) newStar(step *plan.Star, next operator) *star {
	arms := len(step.Arms)
	s := &star{
		pipeline: p, step: step, cost: p.x.costOf(step), out: p.newBuffer(next),
		objects: make([][]rdf.Term, arms), slots: make([]plan.Slot, arms), choice: make([]rdf.Term, arms), places: make([]int, arms),
	}
	s.request = source.StarRequest{Arms: make([]source.Arm, arms), Graphs: step.Arms[0].Graph.Graphs.Graphs, Stats: s.cost.stats()}
	firsts := make([]rdf.Term, arms)
	for i, arm := range step.Arms {
		s.request.Arms[i], s.slots[i], s.objects[i] = source.Arm{P: arm.P.Term, O: arm.O.Term}, arm.O.Slot, firsts[i:i:i+1]
	}
	p.x.recyclers = append(p.x.recyclers, &s.batch)
	return s
}

func (s *star) push(rows []Row, last bool) error {
	if s.scans == nil && len(rows) > 0 && !s.step.Arms[0].Graph.None {
		s.batch.reset(1, len(rows))
		s.batch.addEach(len(rows), func(keys []rdf.Term, i int) []rdf.Term { return append(keys, valueOf(s.step.Arms[0].S, rows[i])) })
		s.subjects += int64(s.batch.keys.count)
		readAll, err := s.shouldReadAll(s.pipeline.expected(s.step.Arms[0], len(rows), s.pipeline.fullBatch, s.subjects, last))
		switch {
		case err == nil && readAll:
			err = s.handOver()
		case err == nil:
			err = s.fetch(rows)
		}
		if err != nil {
			return err
		}
	}
	if s.scans != nil {
		return s.scans.push(rows, last)
	}
	return s.out.end(last)
}

func (s *star) wantsFullBatches() bool { return s.scans == nil || wantsFullBatches(s.scans) }

// shouldReadAll takes the number of subjects that are still to come.
func (s *star) shouldReadAll(ahead int64) (bool, error) {
	x := s.pipeline.x
	subjects := float64(s.subjects + ahead)
	spent := subjects * float64(plan.SeekCost+plan.ArmCost*(len(s.step.Arms)-1))
	switch strategy := x.config.Strategy; {
	case strategy != Auto:
		return strategy != Bind, nil
	case spent < trivialCost:
		return false, nil
	}
	err := x.estimate(s.step.Arms, s.cost)
	whole := 0.0
	for _, arm := range s.step.Arms {
		whole += plan.WholeCost(arm.Size, subjects)
	}
	return spent >= whole, err
}

func (s *star) handOver() error {
	s.scans = s.out.next
	for _, arm := range slices.Backward(s.step.Arms) {
		next := s.pipeline.newScan(arm, s.scans)
		next.cost, next.spent = s.cost, float64(s.subjects-int64(s.batch.keys.count))*plan.ArmCost
		s.scans = s.pipeline.gatherFor(next)
	}
	return s.out.send(false)
}

func (s *star) fetch(rows []Row) error {
	x := s.pipeline.x
	s.request.Subjects = slices.Grow(s.request.Subjects[:0], s.batch.keys.count)
	for _, subject := range s.batch.keys.terms {
		if subject.Kind() != rdf.KindLiteral {
			s.request.Subjects = append(s.request.Subjects, subject)
		}
	}
	if len(s.request.Subjects) == 0 {
		return nil
	}
	s.cost.used("bind join")
	held := x.newAccount()
	defer held.release()
	s.forget()
	var subject rdf.Term
	arm := 0
	err := x.read(x.config.Source.Star(s.request), s.step.Arms[0].Graph.Merged(), func(quads []rdf.Quad) error {
		bytes := 0
		for i := range quads {
			q := &quads[i]
			if q.S != subject {
				if err := s.combine(subject, rows); err != nil {
					return err
				}
				held.release()
				subject, bytes = q.S, 0
			}
			for tries := 0; q.P != s.request.Arms[arm].P && tries < len(s.objects); tries++ {
				arm = (arm + 1) % len(s.objects)
			}
			s.objects[arm] = append(s.objects[arm], q.O)
			bytes += termBytes + len(q.O)
		}
		return held.take(bytes)
	})
	if err != nil {
		return err
	}
	return s.combine(subject, rows)
}

func (s *star) forget() {
	for i := range s.objects {
		s.objects[i] = s.objects[i][:0]
	}
}

// combine joins the subject's rows with every choice of one object for each arm.
func (s *star) combine(subject rdf.Term, rows []Row) error {
	defer s.forget()
	for i, objects := range s.objects {
		if len(objects) == 0 {
			return nil
		}
		s.places[i], s.choice[i] = 0, objects[0]
	}
	first := s.batch.first([]rdf.Term{subject})
	for more := true; more; more = s.nextChoice() {
		for item := first; item >= 0; item = s.batch.nexts[item] {
			if err := s.out.join(rows[item], s.slots, s.choice); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *star) nextChoice() bool {
	for i, objects := range s.objects {
		s.places[i]++
		if s.places[i] < len(objects) {
			s.choice[i] = objects[s.places[i]]
			return true
		}
		s.places[i], s.choice[i] = 0, objects[0]
	}
	return false
}
