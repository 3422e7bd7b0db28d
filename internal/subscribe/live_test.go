package subscribe_test

import (
	"context"
	"errors"
	"testing"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

func liveChain(text string) source.Interest {
	return source.Interest{Query: text, Match: source.MatchChain, Initial: true}
}

func TestALiveChainTellsOfTheRowsThatComeAndGo(t *testing.T) {
	play(t, 3, func(s scene) {
		s.put("a in room", "b in room")
		optional := s.listen(s.any(), "", liveChain(`SELECT ?s ?n { ?s :in :room OPTIONAL { ?s :name ?n } } ORDER BY ?s`))
		count := s.listen(s.any(), "", liveChain(`SELECT ?r (COUNT(*) AS ?n) { ?s :in ?r } GROUP BY ?r`))
		repeats := s.listen(s.any(), "", liveChain(`SELECT ?r { { ?s :in ?r } UNION { ?s :near ?r } }`))
		ask := s.listen(s.any(), "", liveChain(`ASK { :a :in/:in* :house }`))
		construct := s.listen(s.any(), "", liveChain(`CONSTRUCT { ?r :is :used } { ?s :in ?r }`))

		s.put("a name x")
		s.put("room in house")
		s.delete("a in room")
		s.put("z in room")
		optional.hears("+ s=a", "+ s=b", "- s=a", "+ n=x s=a", "- n=x s=a", "+ s=z")
		count.hears("+ n=2 r=room", "+ n=1 r=house", "- n=2 r=room", "+ n=1 r=room", "- n=1 r=room", "+ n=2 r=room")
		repeats.hears("+ r=room", "+ r=room", "+ r=house", "- r=room", "+ r=room")
		ask.hears("+", "-")
		s.delete("room in house")
		construct.hears("+ (room is used)", "+ (house is used)", "- (house is used)")
	})
}

func TestALiveQueryIsAnsweredWithinEachEvent(t *testing.T) {
	play(t, 3, func(s scene) {
		const where = `{ GRAPH ?g { { ?s :hot ?v } UNION { ?s :cold ?v } OPTIONAL { ?s :in ?r } } }`
		rows := s.listen(s.any(), "", source.Interest{Query: `SELECT ?s ?r ` + where + ` ORDER BY ?s`})
		signals := s.listen(s.any(), "", source.Interest{Query: `ASK ` + where, Notify: source.NotifySignal})
		s.put("b in stored e1")
		s.put("a hot v e1", "a in attic e1", "b cold v e1")
		s.put("a hot v e1")
		s.publish("c cold v e2")
		rows.hears("+e1: r=attic s=a", "+e1: s=b", "+e2: s=c")
		signals.hears("+e1:", "+e2:")
	})
}

func TestALiveChainSeesOnlyTheGraphsThatItsOwnerMayRead(t *testing.T) {
	play(t, 1, func(s scene) {
		open, err := rights.ParseGraphs([]string{"x:open"})
		s.check(err)
		s.put("a in room open", "a name secret hidden", "b in room hidden")
		interest := liveChain(`SELECT ?s ?n { ?s :in :room OPTIONAL { ?s :name ?n } }`)
		interest.Union, interest.Within = true, open.Filter()
		l := s.listen(s.any(), "", interest)
		s.put("c in room open", "c name secret hidden")
		l.hears("+ s=a", "+ s=c")
	})
}

func TestALiveQueryIsRefusedAtLevelOne(t *testing.T) {
	playAtLevelOne(t, func(s scene) {
		err := notifier(s.any(), func(ctx context.Context, n source.Notifier) error {
			_, err := n.Subscribe(ctx, "", liveChain(`ASK { ?s ?p ?o }`))
			return err
		})
		s.want(errors.Is(err, source.ErrInterest), "members that cannot serve it gave %v", err)
	})
}
