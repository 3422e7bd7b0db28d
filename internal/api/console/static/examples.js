// Queries that tell something of any data.

/** @typedef {{title: string, about: string, text: string}} Example */

/** @type {Example[]} */
export const examples = [
  {
    title: "Some triples",
    about: "A first look at what is stored.",
    text: "SELECT ?subject ?predicate ?object\nWHERE { ?subject ?predicate ?object }\nLIMIT 100",
  },
  {
    title: "Classes",
    about: "The kinds of thing, and how many of each.",
    text: "SELECT ?class (COUNT(*) AS ?members)\nWHERE { ?thing a ?class }\nGROUP BY ?class\nORDER BY DESC(?members)",
  },
  {
    title: "Properties",
    about: "What is said about things, and how often.",
    text: "SELECT ?property (COUNT(*) AS ?uses)\nWHERE { ?subject ?property ?object }\nGROUP BY ?property\nORDER BY DESC(?uses)",
  },
  {
    title: "Names",
    about: "Things by their labels. Add a word to search.",
    text: `SELECT ?thing ?name
WHERE {
  ?thing rdfs:label|schema:name|foaf:name|skos:prefLabel ?name
  FILTER(CONTAINS(LCASE(STR(?name)), LCASE("")))  # put a word between the quotes
}
LIMIT 100`,
  },
  {
    title: "Graphs",
    about: "The named graphs, and their sizes.",
    text: "SELECT ?graph (COUNT(*) AS ?triples)\nWHERE { GRAPH ?graph { ?s ?p ?o } }\nGROUP BY ?graph\nORDER BY DESC(?triples)",
  },
  {
    title: "Add sample data",
    about: "An update to read, and then to run.",
    text: `PREFIX : <https://example.org/coast/>

# To take it out again, change INSERT to DELETE.
INSERT DATA {
  :tern a :Lighthouse ; schema:name "Tern Ledge" ; :height 28 ; :keeper :ida .
  :wick a :Lighthouse ; schema:name "Wick End" ; :height 46 ; :keeper :ida .
  :ida a schema:Person ; schema:name "Ida" .
}`,
  },
];
