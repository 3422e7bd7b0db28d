package surface

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

var (
	describedPath = regexp.MustCompile(`(?m)^  "?(/[^\s"]*)"?:`)
	pathParameter = regexp.MustCompile(`\{\w+\}`)
	metricType    = regexp.MustCompile(`(?m)^# TYPE (triplemesh_\w+) (\w+)$`)
	metricSample  = regexp.MustCompile(`(?m)^(triplemesh_\w+)\{(.*)\} `)
	metricLabel   = regexp.MustCompile(`(\w+)="`)
)

func ask(t *testing.T, node *e2e.Node, method, path string) (http.Header, string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, node.URL+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	if resp.StatusCode >= http.StatusBadRequest {
		t.Errorf("%s %s: %s: %s", method, path, resp.Status, body)
		return nil, ""
	}
	return resp.Header, string(body)
}

// routes asks the node which methods it serves at each path that the sources describe.
func routes(t *testing.T, sources string, node *e2e.Node) (lines []string) {
	description, err := os.ReadFile(filepath.Join(sources, "docs", "openapi.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range describedPath.FindAllStringSubmatch(string(description), -1) {
		path := pathParameter.ReplaceAllString(match[1], "NAME")
		header, _ := ask(t, node, http.MethodOptions, path)
		for method := range strings.FieldsSeq(strings.ReplaceAll(header.Get("Allow"), ",", " ")) {
			lines = append(lines, "route "+path+" "+method)
		}
	}
	return lines
}

// metrics lists Triplemesh's own, with their types and labels.
func metrics(t *testing.T, node *e2e.Node) (lines []string) {
	// Those of HTTP show only once a request has been counted, which is after it is answered.
	var page string
	e2e.Eventually(t, func() bool {
		_, page = ask(t, node, http.MethodGet, "/metrics")
		return t.Failed() || strings.Contains(page, "_count{")
	}, func() string { return "no request is counted in:\n" + page })
	for _, match := range metricType.FindAllStringSubmatch(page, -1) {
		lines = append(lines, "metric "+match[1]+" "+match[2])
	}
	for _, sample := range metricSample.FindAllStringSubmatch(page, -1) {
		for _, label := range metricLabel.FindAllStringSubmatch(sample[2], -1) {
			lines = append(lines, "metric "+sample[1]+" by "+label[1])
		}
	}
	return lines
}
