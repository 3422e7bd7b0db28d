package eval

import (
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	acceptResults = "application/sparql-results+json, application/sparql-results+xml;q=0.9"
	// serviceBatch is the most rows whose bindings go into one remote query.
	serviceBatch = 256
)

// service joins with a remote pattern. It sends the rows' bindings along as
// VALUES, or, with none to send, asks once and keeps the answer.
type service struct {
	x     *Execution
	step  *plan.Service
	cost  *cost
	out   *buffer
	whole map[rdf.Term]*table
	// failed holds the endpoints whose failure SILENT has hidden. They are not asked again.
	failed map[rdf.Term]bool
}

func (p *pipeline) newService(step *plan.Service, next operator) *service {
	return &service{
		x: p.x, step: step, cost: p.x.costOf(step), out: p.newBuffer(next),
		whole: map[rdf.Term]*table{}, failed: map[rdf.Term]bool{},
	}
}

func (s *service) push(rows []Row, last bool) error {
	for len(rows) > 0 {
		endpoint := valueOf(s.step.Endpoint, rows[0])
		n := partition(rows, func(row Row) bool { return valueOf(s.step.Endpoint, row) == endpoint })
		for batch := range slices.Chunk(rows[:n], serviceBatch) {
			if err := s.join(endpoint, batch); err != nil {
				return err
			}
		}
		rows = rows[n:]
	}
	return s.out.end(last)
}

func (s *service) join(endpoint rdf.Term, rows []Row) error {
	if s.failed[endpoint] {
		return s.out.addAll(rows)
	}
	if kept := s.whole[endpoint]; kept != nil {
		return kept.joinAll(s.out, rows, s.step.Slots)
	}
	query, keys := "SELECT * WHERE "+s.step.Pattern, s.keys(rows)
	if keys != nil {
		query = "SELECT * WHERE { " + syntax.FormatPattern(keys) + " " + s.step.Pattern + " }"
	}
	answer, err := s.ask(endpoint, query)
	switch {
	case s.x.ctx.Err() != nil:
		return s.x.ctx.Err()
	case errors.Is(err, ErrMemory):
		return err
	case err != nil && s.step.Silent:
		s.failed[endpoint] = true
		return s.out.addAll(rows)
	case err != nil:
		return &OperationError{Operation: "SERVICE " + s.endpointName(endpoint), Err: err}
	}
	solutions, err := s.tableOf(answer)
	if err != nil {
		return err
	}
	if keys == nil {
		s.whole[endpoint] = solutions
	} else {
		defer solutions.release()
	}
	return solutions.joinAll(s.out, rows, s.step.Slots)
}

func (s *service) endpointName(endpoint rdf.Term) string {
	if endpoint == "" {
		return "with an unbound variable"
	}
	return fmt.Sprintf("%.200s", endpoint)
}

// keys returns the rows' distinct values for the variables that both sides always
// bind, or nil. A blank node cannot be sent, so a variable that holds one is left out.
func (s *service) keys(rows []Row) *syntax.Values {
	keys := &syntax.Values{}
	var slots []plan.Slot
	for _, i := range s.step.Keys {
		slot := s.step.Slots[i]
		if !slices.ContainsFunc(rows, func(row Row) bool { return row[slot] == "" || row[slot].Kind() == rdf.KindBlank }) {
			keys.Vars, slots = append(keys.Vars, s.step.Vars[i]), append(slots, slot)
		}
	}
	if len(slots) == 0 {
		return nil
	}
	distinct := newKeySet(len(slots))
	for _, row := range rows {
		key := pick(nil, row, slots)
		if _, isNew := distinct.add(key); isNew {
			keys.Rows = append(keys.Rows, key)
		}
	}
	return keys
}

func (s *service) ask(endpoint rdf.Term, query string) (*results.Answer, error) {
	if endpoint.Kind() != rdf.KindIRI {
		return nil, errors.New("the endpoint is not an IRI")
	}
	if stats := s.cost.stats(); stats != nil {
		stats.RoundTrips.Add(1)
	}
	response, err := s.x.config.Fetcher.PostForm(s.x.ctx, endpoint.Value(), acceptResults, url.Values{"query": {query}})
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	format, ok := results.ByMediaType(response.ContentType)
	if !ok {
		return nil, fmt.Errorf("the endpoint answered with %q, not SPARQL results", response.ContentType)
	}
	budget := s.x.config.Budget
	answer, err := format.Read(response.Body, results.ReadOptions{Base: response.URL, MaxBytes: max(1, budget.limit-budget.used)})
	switch {
	case errors.Is(err, results.ErrTooLarge):
		return nil, fmt.Errorf("%w: the answer of SERVICE %s does not fit", ErrMemory, s.endpointName(endpoint))
	case err != nil:
		// Not wrapped, so that a fault in the remote answer never passes for one in the request.
		return nil, fmt.Errorf("reading the answer: %s", err.Error())
	case answer.IsBoolean:
		return nil, errors.New("the endpoint answered with a boolean, not solutions")
	}
	return answer, nil
}

// tableOf puts the answer's columns in the pattern's order, and gives its blank nodes labels of their own.
func (s *service) tableOf(answer *results.Answer) (*table, error) {
	columns := make([]int, len(s.step.Vars))
	for i, v := range s.step.Vars {
		columns[i] = slices.Index(answer.Vars, string(v))
	}
	t, tuple := s.x.newTable(len(columns)), make([]rdf.Term, len(columns))
	s.x.blanks.NextScope()
	for _, row := range answer.Rows {
		for i, column := range columns {
			tuple[i] = s.x.blanks.Rename(termAt(row, column))
		}
		if err := t.store(tuple); err != nil {
			return nil, err
		}
	}
	return t, nil
}
