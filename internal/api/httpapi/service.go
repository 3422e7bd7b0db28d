package httpapi

import (
	"maps"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	serviceNamespace = "http://www.w3.org/ns/sparql-service-description#"
	formatNamespace  = "http://www.w3.org/ns/formats/"
)

var (
	rdfFormatNames    = []string{"Turtle", "N-Triples", "RDF_XML", "JSON-LD", "N-Quads", "TriG"}
	resultFormatNames = []string{"SPARQL_Results_JSON", "SPARQL_Results_XML", "SPARQL_Results_CSV", "SPARQL_Results_TSV"}
)

// describeService sends the endpoint's SPARQL 1.1 Service Description.
func (s *Server) describeService(x *exchange) error {
	service, err := x.endpoint()
	if err != nil {
		return err
	}
	union, err := s.wantsUnion(x)
	if err != nil {
		return err
	}
	quads := []rdf.Quad{
		{S: service, P: rdf.IRI("http://www.w3.org/1999/02/22-rdf-syntax-ns#type"), O: rdf.IRI(serviceNamespace + "Service")},
		{S: service, P: rdf.IRI(serviceNamespace + "endpoint"), O: service},
	}
	state := func(property, namespace string, names ...string) {
		for _, name := range names {
			quads = append(quads, rdf.Quad{S: service, P: rdf.IRI(serviceNamespace + property), O: rdf.IRI(namespace + name)})
		}
	}
	state("supportedLanguage", serviceNamespace, "SPARQL10Query", "SPARQL11Query", "SPARQL11Update")
	state("feature", serviceNamespace, "BasicFederatedQuery")
	if union && x.params.Get("default-graph-uri")+x.params.Get("named-graph-uri") == "" {
		state("feature", serviceNamespace, "UnionDefaultGraph")
	}
	for _, function := range expr.Functions() {
		state("extensionFunction", "", function.Value())
	}
	state("defaultEntailmentRegime", "http://www.w3.org/ns/entailment/", "Simple")
	state("resultFormat", formatNamespace, resultFormatNames...)
	state("resultFormat", formatNamespace, rdfFormatNames...)
	state("inputFormat", formatNamespace, rdfFormatNames...)

	format := graphFormats.choose(x)
	x.setType(format.MediaType())
	out := rdfio.NewWriter(x, format, map[string]string{"sd": serviceNamespace, "formats": formatNamespace})
	if err := out.Write(quads); err != nil {
		return err
	}
	return out.Close()
}

// endpoint returns the URL that was asked for, less its format. Clients send their queries to the one
// that the description names, so it must keep parameters such as union-default-graph, spelled as they came.
func (x *exchange) endpoint() (rdf.Term, error) {
	address := x.address(api.PathSPARQL)
	kept := slices.DeleteFunc(strings.Split(x.request.URL.RawQuery, "&"), func(pair string) bool { return pair == "" || strings.HasPrefix(pair, "format=") })
	if len(kept) == 0 {
		return parseIRI("endpoint's address", address)
	}
	if asked := rdf.IRI(address + "?" + strings.Join(kept, "&")); asked.Validate() == nil {
		return asked, nil
	}
	params := maps.Clone(x.params)
	params.Del("format")
	return parseIRI("endpoint's address", address+"?"+params.Encode())
}
