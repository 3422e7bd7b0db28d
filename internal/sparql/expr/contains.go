package expr

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
)

// contains is bif:contains. A search that is the same as in the row before is not read again.
func contains(env *Env, args []node) evaluator {
	var search string
	var query *fulltext.Query
	return variadic(func(_ *built, values []*value) *value {
		if text := values[1].lexical(); text != search {
			var err error
			search = strings.Clone(text)
			query, err = fulltext.Parse(search, fulltext.Virtuoso)
			if err != nil {
				env.warn("%v; it matches nothing", err)
			}
		}
		if query == nil {
			return nil
		}
		text, datatype := xsd.Split(values[0].asTerm())
		if datatype != xsd.String && datatype != xsd.LangString {
			return boolean(false)
		}
		_, matches := query.Match(text)
		return boolean(matches)
	})(env, args)
}
