package httpapi

import (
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
func describeService(x *exchange) error {
	service, err := parseIRI("endpoint's address", x.address(api.PathSPARQL))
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
