package eval

import (
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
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
	out   *outlet
	whole map[rdf.Term]*table
	// failed holds the endpoints whose failure SILENT has hidden. They are not asked again.
	failed map[rdf.Term]bool
}

func (p *pipeline) newService(step *plan.Service, next operator) *service {
	s := &service{
		x: p.x, step: step, cost: p.x.costOf(step), out: p.newOutlet(next),
		whole: map[rdf.Term]*table{}, failed: map[rdf.Term]bool{},
	}
	p.x.atEnd(func() {
		for _, kept := range s.whole {
			kept.release()
		}
	})
	return s
}

func (s *service) push(b column.Batch, last bool) error {
	if b.Rows == 0 {
		return s.out.end(last)
	}
	byEndpoint, err := s.x.newIndex(batchOfColumns(b.Rows, columnOf(s.step.Endpoint, b)))
	if err != nil {
		return err
	}
	for number := range byEndpoint.keys.Len() {
		for rows := range slices.Chunk(byEndpoint.rowsOf(int32(number)), serviceBatch) {
			if err := s.join(byEndpoint.keys.Column(0).Term(number), b.Keep(rows)); err != nil {
				return err
			}
		}
	}
	return s.out.end(last)
}

func (s *service) join(endpoint rdf.Term, rows column.Batch) error {
	if s.failed[endpoint] {
		return s.out.send(rows)
	}
	if kept := s.whole[endpoint]; kept != nil {
		return kept.join(s.out, rows, s.step.Slots)
	}
	query, keys := "SELECT * WHERE "+s.step.Pattern, s.keys(rows)
	if keys != nil {
		query = "SELECT * WHERE { " + syntax.FormatPattern(keys) + " " + s.step.Pattern + " }"
	}
	held := s.x.newBuffer()
	defer held.Release()
	answer, err := s.ask(endpoint, query, &held)
	switch {
	case s.x.ctx.Err() != nil:
		return s.x.ctx.Err()
	case errors.Is(err, memory.ErrExhausted):
		return err
	case err != nil && s.step.Silent:
		s.failed[endpoint] = true
		return s.out.send(rows)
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
	return solutions.join(s.out, rows, s.step.Slots)
}

func (s *service) endpointName(endpoint rdf.Term) string {
	if endpoint == "" {
		return "with an unbound variable"
	}
	return fmt.Sprintf("%.200s", endpoint)
}

// keys returns the rows' distinct values for the variables that both sides always
// bind, or nil. A blank node cannot be sent, so a variable that holds one is left out.
func (s *service) keys(rows column.Batch) *syntax.Values {
	keys := &syntax.Values{}
	var slots []plan.Slot
	for _, i := range s.step.Keys {
		slot := s.step.Slots[i]
		terms := rows.Columns[slot]
		if terms.Full() && !slices.ContainsFunc(terms.IDs, func(id column.ID) bool { return rdfterm.HasBlank(terms.Dictionary.Term(id)) }) {
			keys.Vars, slots = append(keys.Vars, s.step.Vars[i]), append(slots, slot)
		}
	}
	if len(slots) == 0 {
		return nil
	}
	distinct := column.NewJoinKeySet(len(slots), true)
	distinct.Add(rows.Project(slots))
	keys.Rows = make([][]rdf.Term, distinct.Len())
	for _, terms := range distinct.Keys().Columns {
		for number := range keys.Rows {
			keys.Rows[number] = append(keys.Rows[number], terms.Term(number))
		}
	}
	return keys
}

// ask charges the answer's text to held.
func (s *service) ask(endpoint rdf.Term, query string, held *memory.Holding) (*results.Answer, error) {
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
	account := s.x.config.Account
	body := held.Reader(s.x.ctx, response.Body, 1)
	answer, err := format.Read(body, results.ReadOptions{Base: response.URL, MaxBytes: max(1, account.Share()-account.Held())})
	switch {
	case body.Refusal != nil:
		return nil, body.Refusal
	case errors.Is(err, results.ErrTooLarge):
		return nil, fmt.Errorf("%w: the answer of SERVICE %s does not fit", memory.ErrExhausted, s.endpointName(endpoint))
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
	s.x.blanks.NextScope()
	for _, row := range answer.Rows {
		for i, term := range row {
			row[i] = s.x.blanks.Rename(term)
		}
	}
	t := s.x.newTable(1)
	return t, t.store(batchOfRows(answer.Rows, columns))
}
