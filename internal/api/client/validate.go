package client

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"mime/multipart"
	"net/http"
	"strconv"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
)

// Validation asks for data to be checked against SHACL shapes. Graphs are named by their IRIs, or as "default".
type Validation struct {
	// Documents, which may be nil, and ShapesGraphs together hold the shapes.
	Documents    iter.Seq2[Document, error]
	ShapesGraphs []string
	// Graphs are merged into the data graph. With none it is the unnamed graph, or with Union all.
	Graphs []string
	Union  bool
	// These four choose the state that is read, stored shapes included, as in an Operation.
	Inferred, CatchUp, Stale bool
	AsOf                     string
	// Format is that of an RDF syntax, or api.FormatTable.
	Format string
	// Limit and Timeout, unless 0, bound the results and the node's time.
	Limit   int
	Timeout time.Duration
	// Prefixes shorten IRIs in the report.
	Prefixes map[string]string
}

// Validate returns the report, and whether the data conforms.
func (c *Client) Validate(ctx context.Context, v Validation) (report *Answer, conforms bool, err error) {
	p := Operation{Union: v.Union, Inferred: v.Inferred, CatchUp: v.CatchUp, Stale: v.Stale, AsOf: v.AsOf, Timeout: v.Timeout, Prefixes: v.Prefixes}.call("").params
	p["shapes"], p["graph"] = v.ShapesGraphs, v.Graphs
	p.text("format", v.Format)
	if v.Limit != 0 {
		p.text("limit", strconv.Itoa(v.Limit))
	}
	request := call{method: http.MethodGet, path: api.PathValidate, params: p}
	if v.Documents != nil {
		// The node holds the shapes in memory, so this side can too.
		var body bytes.Buffer
		parts := multipart.NewWriter(&body)
		if err := upload(parts, v.Documents, "", make(chan error, 1)); err != nil {
			return nil, false, err
		}
		request.method, request.body, request.header = http.MethodPost, &body, http.Header{"Content-Type": {parts.FormDataContentType()}}
	}
	report, err = c.stream(ctx, request)
	if err != nil {
		return nil, false, err
	}
	conforms, err = strconv.ParseBool(report.resp.Header.Get(api.HeaderConforms))
	if err != nil {
		report.Close()
		return nil, false, fmt.Errorf("%s did not say whether the data conforms; is it a Triplemesh node?", report.resp.Request.URL.Host)
	}
	return report, conforms, nil
}
