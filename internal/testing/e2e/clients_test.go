package e2e

import (
	"os/exec"
	"testing"
)

// Debian's packages are installed for this interpreter, whichever comes first in PATH.
const python = "/usr/bin/python3"

const clientData = `<http://e/ada> <http://e/name> "Ada"@en ; <http://e/age> 36 . <http://e/ren> <http://e/name> "蓮" .`

func TestCurl(t *testing.T) {
	Need(t, "curl", exec.Command("curl", "--version"))
	n := Found(t)
	curl := func(args ...string) Result {
		return Command{Program: "curl", Args: append([]string{"--silent", "--show-error", "--fail"}, args...)}.Run(t)
	}
	sparql, graph := n.URL+"/sparql", n.URL+"/store?graph=http://e/g"
	file := writeFile(t, t.TempDir(), "data.ttl", clientData)

	curl("--upload-file", file, graph).Want(0)
	curl("--data-binary", "@"+file, n.URL+"/store?default").Want(0)
	again := curl("--form", "a=@"+file, n.URL+"/api/v1/quads").Want(0)
	wantContains(t, again.Stdout, `{"result":{"put":3,"deleted":0,"commit":"`, `","added":0,"removed":0,"documents":1}}`)
	curl(sparql, "--data-urlencode", "update=DELETE WHERE { ?s <http://e/age> ?age }").Want(0)
	curl(sparql, "--get", "--header", "Accept: text/csv", "--data-urlencode", "query=SELECT ?o { ?s ?p ?o }").WantLines("o", "Ada", "蓮")
	if got := curl(graph, "--header", "Accept: application/n-triples").Want(0).Lines(); len(got) != 3 {
		t.Errorf("the graph is %q", got)
	}
	curl(sparql, "--data", "query=ASK {").Want(22, "400")
	curl(sparql, "--header", "Origin: https://other.example").Want(22, "403")

	// 18 is curl's code for a transfer that broke off.
	n.Put(numberedTriples(2000))
	curl(sparql, "--output", "/dev/null", "--data", "timeout=3", "--data", "query=SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }").Want(18)
}

func TestSPARQLWrapper(t *testing.T) {
	Need(t, "python3-sparqlwrapper", exec.Command(python, "-c", "import SPARQLWrapper"))
	n := Found(t)
	Command{Program: python, Args: []string{"-c", `
import sys
from SPARQLWrapper import SPARQLWrapper, GET, POST, POSTDIRECTLY, URLENCODED, JSON, XML, CSV, TURTLE
from SPARQLWrapper.SPARQLExceptions import QueryBadFormed

def run(text, answer=XML, method=GET, encoding=URLENCODED):
    endpoint = SPARQLWrapper(sys.argv[1])
    endpoint.setQuery(text)
    endpoint.setReturnFormat(answer)
    endpoint.setMethod(method)
    endpoint.setRequestMethod(encoding)
    return endpoint.query()

run("INSERT DATA { " + sys.argv[2] + " }", method=POST)
run("DELETE DATA { <http://e/ada> <http://e/age> 36 }", method=POST, encoding=POSTDIRECTLY)
names = "SELECT ?o { <http://e/ren> ?p ?o }"
for method, encoding in (GET, URLENCODED), (POST, URLENCODED), (POST, POSTDIRECTLY):
    rows = run(names, JSON, method, encoding).convert()["results"]["bindings"]
    assert rows == [{"o": {"type": "literal", "value": "蓮"}}], rows
assert run(names, XML).convert().getElementsByTagName("literal")[0].firstChild.data == "蓮"
assert run(names, CSV).convert().decode() == "o\r\n蓮\r\n"
assert run("ASK { ?s <http://e/age> ?o }", JSON).convert()["boolean"] is False
assert len(run("CONSTRUCT WHERE { ?s ?p ?o }").convert()) == 2
assert '"Ada"@en' in run("DESCRIBE <http://e/ada>", TURTLE).convert().decode()
try:
    run("SELECT * {")
except QueryBadFormed:
    print("done")
`, n.URL + "/sparql", clientData}}.Run(t).WantLines("done")
}

func TestRDFLib(t *testing.T) {
	Need(t, "python3-rdflib", exec.Command(python, "-c", "import rdflib"))
	n := Found(t)
	Command{Program: python, Args: []string{"-c", `
import sys
from rdflib import Graph, Literal, URIRef
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore

wanted = Graph().parse(data=sys.argv[2], format="turtle")
age = URIRef("http://e/age")
for method in "GET", "POST", "POST_FORM":
    store = SPARQLUpdateStore(sys.argv[1], sys.argv[1], method=method)
    graph = Graph(store, identifier=URIRef("http://e/" + method))
    graph += wanted
    assert len(graph) == 3, len(graph)
    assert set(graph) == set(wanted), set(graph)
    assert graph.value(URIRef("http://e/ada"), age) == Literal(36)
    assert [row.n.toPython() for row in graph.query("SELECT ?n { ?s <http://e/age> ?n }")] == [36]
    graph.remove((None, age, None))
    assert (None, age, None) not in graph
    graph.update("INSERT { ?s a <http://e/Named> } WHERE { ?s <http://e/name> ?name }")
    assert len(graph) == 4, len(graph)
print(len(list(store.contexts())))
`, n.URL + "/sparql", clientData}}.Run(t).WantLines("3")
}

// Node.js finds Comunica through NODE_PATH.
func TestComunica(t *testing.T) {
	Need(t, "@comunica/query-sparql in NODE_PATH", exec.Command("node", "-e", `require.resolve("@comunica/query-sparql")`))
	n := Found(t)
	Command{Program: "node", Args: []string{"-e", `
const { QueryEngine } = require("@comunica/query-sparql");
const [endpoint, data] = process.argv.slice(1);
(async () => {
  const engine = new QueryEngine();
  // With no type given, Comunica learns from the service description what the source is.
  const context = () => ({ sources: [endpoint] });
  await engine.queryVoid("INSERT DATA { " + data + " }", context());
  const rows = await (await engine.queryBindings("SELECT ?o { ?s <http://e/name> ?o } ORDER BY ?s", context())).toArray();
  console.log(rows.map((row) => row.get("o").value).join(" "));
  console.log(await engine.queryBoolean("ASK { ?s <http://e/age> 36 }", context()));
  console.log((await (await engine.queryQuads("CONSTRUCT WHERE { ?s ?p ?o }", context())).toArray()).length);
})();
`, n.URL + "/sparql", clientData}}.Run(t).WantLines("Ada 蓮", "true", "3")
}
