package httpapi

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

func malformed(format string, args ...any) error {
	return api.Errorf(http.StatusBadRequest, format, args...)
}

func (x *exchange) readParams() (err error) {
	x.params = url.Values{}
	err = x.addParams(x.encodedParams())
	if err != nil {
		return err
	}
	x.halfDuplex, err = x.flag("half-duplex")
	if err != nil {
		return err
	}
	x.noAbort, err = x.flag("no-abort")
	return err
}

// encodedParams returns those in the URL. Some SPARQL clients, such as Comunica,
// append "?query=" to the endpoint's URL even if that has parameters already.
func (x *exchange) encodedParams() string {
	encoded := x.request.URL.RawQuery
	if x.request.Method != http.MethodGet || !strings.HasPrefix(x.request.URL.Path, api.PathSPARQL) || strings.Contains("&"+encoded, "&query=") {
		return encoded
	}
	return strings.Replace(encoded, "?query=", "&query=", 1)
}

// addParams takes URL-encoded parameters. Those that no route knows are ignored.
func (x *exchange) addParams(encoded string) error {
	// People leave the semicolons of SPARQL unescaped, and they separate nothing here.
	values, err := url.ParseQuery(strings.ReplaceAll(encoded, ";", "%3B"))
	if err != nil {
		return malformed("the parameters are not properly URL-encoded: %v", err)
	}
	for name, list := range values {
		x.params[name] = append(x.params[name], list...)
	}
	return nil
}

// onlyParams refuses other parameters than those named, and repeated ones. It is
// for requests in which a misspelt name would silently select too much.
func (x *exchange) onlyParams(names ...string) error {
	for name, values := range x.params {
		if !slices.Contains(names, name) {
			return malformed("there is no parameter %.100q; this request takes %s", name, strings.Join(names, ", "))
		}
		if len(values) > 1 {
			return malformed("the parameter %s is given %d times", name, len(values))
		}
	}
	return nil
}

// flag reads a parameter that is true when it is given with no value.
func (x *exchange) flag(name string) (bool, error) {
	switch value := strings.ToLower(x.params.Get(name)); value {
	case "":
		return x.params.Has(name), nil
	case "true", "1", "yes", "on":
		return true, nil
	case "false", "0", "no", "off":
		return false, nil
	default:
		return false, malformed("%s must be true or false, not %.100q", name, value)
	}
}

// duration reads a parameter such as 500ms, or a number of seconds. It is 0 if absent.
func (x *exchange) duration(name string) (time.Duration, error) {
	text := x.params.Get(name)
	if text == "" {
		return 0, nil
	}
	spelled := text
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		spelled += "s"
	}
	d, err := time.ParseDuration(spelled)
	if err != nil || d < 0 {
		return 0, malformed("%s must be a number of seconds or a duration such as 500ms, not %.100q", name, text)
	}
	return d, nil
}

func (x *exchange) via() (string, error) {
	via := x.params.Get("via")
	if via != "" && via != "dht" && via != "can" {
		return "", malformed("via must be dht or can, not %.100q", via)
	}
	return via, nil
}

// parseIRI takes an absolute IRI without brackets.
func parseIRI(name, iri string) (rdf.Term, error) {
	term := rdf.IRI(iri)
	if err := term.Validate(); err != nil {
		return "", malformed("the %s %.200q %v", name, iri, err)
	}
	return term, nil
}

// iris reads a parameter that may be repeated. Forms send empty fields, which do not count.
func (x *exchange) iris(name string) ([]rdf.Term, error) {
	var terms []rdf.Term
	for _, iri := range x.params[name] {
		if iri == "" {
			continue
		}
		term, err := parseIRI(name, iri)
		if err != nil {
			return nil, err
		}
		terms = append(terms, term)
	}
	return terms, nil
}

// declaredPrefixes reads the prefixes that SPARQL text may use: the common ones, and any given as NAME:IRI.
func (x *exchange) declaredPrefixes() (map[string]string, error) {
	prefixes := rdfio.CommonPrefixes()
	for _, declaration := range x.params["declare"] {
		name, iri, _ := strings.Cut(declaration, ":")
		if _, err := parseIRI("declared prefix", iri); err != nil {
			return nil, err
		}
		prefixes[name] = iri
	}
	return prefixes, nil
}

// address returns the URL at which the client sees a path of this server.
func (x *exchange) address(path string) string {
	scheme := "http"
	if x.request.TLS != nil || x.request.Header.Get("X-Forwarded-Proto") == "https" {
		scheme = "https"
	}
	return scheme + "://" + x.request.Host + path
}
