package source

import (
	"context"

	"github.com/triplemesh/triplemesh/rdf"
)

// AfterOffset serves a request through a scan that knows nothing of Offset.
func AfterOffset(req Request, scan func(Request) Cursor) Cursor {
	unwanted := req.Offset
	if unwanted == 0 {
		return scan(req)
	}
	req.Offset = 0
	if req.Limit > 0 {
		req.Limit += unwanted
	}
	return &dropping{scan(req), unwanted}
}

type dropping struct {
	all      Cursor
	unwanted int64
}

func (d *dropping) Next(ctx context.Context) ([]rdf.Quad, error) {
	for {
		quads, err := d.all.Next(ctx)
		dropped := min(d.unwanted, int64(len(quads)))
		d.unwanted -= dropped
		if err != nil || len(quads) == 0 || dropped < int64(len(quads)) {
			return quads[dropped:], err
		}
	}
}
