package sparqltest

// knownFailures gives the reason for each W3C test that does not pass.
var knownFailures = map[string]string{}

// respelled lists the tests whose results spell a term otherwise than their
// input does, as a store that normalises terms would. Triplemesh returns terms
// as written, so these tests compare numbers by datatype and value, and
// language tags in any case. Each must fail without that allowance.
var respelled = map[string]string{
	"sparql11/cast/cast-decimal":         "the data has 0E1 and 1E0, the results 0.0 and 1.0",
	"sparql11/csv-tsv-res/tsv03":         "the data has 1.0E6, the results 1.0e6",
	"sparql11/functions/strlang03-rdf11": "the query has en-US, the results en-us",
}
