package httpapi

import (
	"bytes"
	"context"
	"io"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// History is the node behind the routes of the history and the settings.
type History interface {
	// Past is within the rights of the context's caller.
	Past(ctx context.Context) (*history.Past, error)
	Settings(ctx context.Context) ([]api.Setting, error)
	// ChangeSetting returns the setting as it then is.
	ChangeSetting(ctx context.Context, setting api.Setting) (api.Setting, error)
}

func (s *Server) routeHistory() {
	if s.config.History == nil {
		return
	}
	s.route(api.PathLog, methods{"GET": {read, s.getLog}})
	s.route(api.PathDiff, methods{"GET": {read, s.getDiff}})
	s.route(api.PathRevert, methods{"POST": {write, s.revert}})
	s.route(api.PathSettings, methods{"GET": {observe, s.getSettings}})
	s.route(api.PathSettings+"/{name}", methods{"PUT": {administer, s.changeSetting}})
}

func isOfHistory(path string) bool {
	return path == api.PathLog || path == api.PathDiff || path == api.PathRevert
}

// moment reads a commit, a time or an age. The + of a time zone arrives as a space if it was not escaped.
func (x *exchange) moment(name string) string {
	return strings.ReplaceAll(strings.TrimSpace(x.params.Get(name)), " ", "+")
}

func (s *Server) past(x *exchange) (*history.Past, error) {
	if err := x.limitTime(); err != nil {
		return nil, err
	}
	return s.config.History.Past(x.ctx)
}

func (s *Server) getLog(x *exchange) error {
	pattern, err := x.pattern()
	if err != nil {
		return err
	}
	limit := history.NoLimit
	if text := x.params.Get("limit"); text != "" {
		limit, err = strconv.Atoi(text)
		if err != nil || limit < 0 {
			return malformed("limit must be a whole number, 0 or more, not %.100q", text)
		}
	}
	past, err := s.past(x)
	if err != nil {
		return err
	}
	x.setType(api.TypeJSON)
	x.setCommit(source.CommitID(past.Present))
	before, end := "[\n", "[]\n"
	err = past.Log(x.ctx, pattern, x.moment("since"), limit, func(c history.Commit) error {
		item := jsonLine(api.Commit{Commit: c.ID.String(), Time: c.Time.UTC(), Author: c.Author, Message: c.Message, Added: c.Added, Removed: c.Removed})
		_, err := x.Write(append([]byte(before), bytes.TrimSpace(item)...))
		before, end = ",\n", "\n]\n"
		return err
	})
	if err == nil {
		_, err = io.WriteString(x, end)
	}
	return err
}

func (s *Server) getDiff(x *exchange) error {
	if x.moment("from") == "" {
		return malformed("from is missing; give a commit, a time in RFC 3339, or an age such as 2h")
	}
	past, err := s.past(x)
	if err != nil {
		return err
	}
	from, err := past.At(x.ctx, x.moment("from"), 0)
	if err != nil {
		return err
	}
	to, err := past.At(x.ctx, x.moment("to"), past.Present)
	if err != nil {
		return err
	}
	x.setType(rdfio.PatchMediaType)
	x.setCommit(source.CommitID(to))
	return past.WritePatch(x.ctx, x, from, to)
}

func (s *Server) revert(x *exchange) error {
	past, err := s.past(x)
	if err != nil {
		return err
	}
	report := startReporter(x)
	defer report.stop()
	totals, err := past.Revert(x.ctx, x.backend.Store(""), x.params.Get("commit"), report.options())
	if err != nil {
		return err
	}
	return report.succeed(resultOf(totals))
}

func (s *Server) getSettings(x *exchange) error {
	settings, err := s.config.History.Settings(x.ctx)
	if err != nil {
		return err
	}
	return x.sendJSON(settings)
}

func (s *Server) changeSetting(x *exchange) error {
	setting, err := s.config.History.ChangeSetting(x.ctx, api.Setting{Name: x.request.PathValue("name"), Value: x.params.Get("value")})
	if err != nil {
		return err
	}
	return x.sendJSON(setting)
}
