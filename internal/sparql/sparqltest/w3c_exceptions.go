package sparqltest

// knownFailures gives the reason for each W3C test that does not pass.
var knownFailures = map[string]string{}

// respelled lists the tests whose expected results spell a stored number
// otherwise than their data does. Triplemesh returns terms as they were
// written, so in these tests all numbers are compared by datatype and value.
var respelled = map[string]string{
	"sparql11/cast/cast-decimal": "the data has 0E1 and 1E0, the results 0.0 and 1.0",
	"sparql11/csv-tsv-res/tsv03": "the data has 1.0E6, the results 1.0e6",
}
