package httpapi

import (
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/console"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

// routeConsole needs no token for the files: they hold no data, and must load to ask for it.
func (s *Server) routeConsole() {
	for path, file := range console.Files() {
		if path == "/" {
			path = "/{$}"
		}
		s.route(path, methods{"GET": {nothing, func(x *exchange) error { return x.sendFile(file) }}})
	}
	s.route(api.PathPrefixes, methods{"GET": {read, func(x *exchange) error { return x.sendJSON(rdfio.CommonPrefixes()) }}})
}

func (x *exchange) sendFile(file console.File) error {
	x.header().Set("Content-Security-Policy", console.Policy)
	x.header().Set("Referrer-Policy", "same-origin")
	x.header().Set("ETag", file.ETag)
	if strings.Contains(x.request.Header.Get("If-None-Match"), file.ETag) {
		x.status = http.StatusNotModified
		return nil
	}
	x.setType(file.MediaType)
	_, err := x.Write(file.Content)
	return err
}
