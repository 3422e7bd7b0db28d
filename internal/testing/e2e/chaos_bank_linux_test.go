package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/rdf"
)

// Transfers move money between the accounts of a bank, so that every state has each account once, and the same sum.
const accounts, openingBalance = 8, 1000

var bank = rdf.IRI("x:bank")

func (l *load) openAccounts(at *machine) {
	text := ""
	for i := range accounts {
		text += fmt.Sprintf("<x:account%d> <x:balance> %d . <x:ledger> <x:lists> <x:account%[1]d> . ", i, openingBalance)
	}
	at.Run("update", "INSERT DATA { GRAPH <x:bank> {"+text+"} }").Want(0)
}

func (l *load) transfer(at *machine, random *rand.Rand) {
	pair := random.Perm(accounts)
	text := fmt.Sprintf(`WITH <x:bank>
		DELETE { <x:account%[1]d> <x:balance> ?a . <x:account%[2]d> <x:balance> ?b }
		INSERT { <x:account%[1]d> <x:balance> ?less . <x:account%[2]d> <x:balance> ?more }
		WHERE  { <x:account%[1]d> <x:balance> ?a . <x:account%[2]d> <x:balance> ?b BIND(?a - %[3]d AS ?less) BIND(?b + %[3]d AS ?more) }`,
		pair[0], pair[1], 1+random.IntN(100))
	err := l.attempt(at, true, func(ctx context.Context) error {
		_, err := at.client.Update(ctx, client.Operation{Text: text}, func(api.Report) {})
		return err
	})
	if err == nil {
		l.transfers.Add(1)
	}
}

// audit sums the accounts by a join, which reads them from their several shards.
func (l *load) audit(at *machine, via string) {
	query := client.Operation{Via: via, Text: `SELECT (COUNT(*) AS ?n) (SUM(?b) AS ?sum) FROM <x:bank> { <x:ledger> <x:lists> ?a . ?a <x:balance> ?b }`}
	var rows string
	err := l.attempt(at, false, func(ctx context.Context) (err error) {
		rows, err = selectRows(ctx, at.client, query)
		return err
	})
	if err == nil {
		l.wantBalanced(at, rows)
	}
}

func (l *load) wantBalanced(at *machine, countAndSum string) {
	l.audits.Add(1)
	if want := fmt.Sprint(accounts, ",", accounts*openingBalance); countAndSum != want {
		l.t.Errorf("promise 8: at %v, %s finds the number and the sum of the balances to be %s, want %s", l.now(), at.name, countAndSum, want)
	}
}

// withoutBank returns the other quads of an answer. If that is to a read of everything, it first checks the sum.
func (l *load) withoutBank(at *machine, pattern rdf.Pattern, quads []rdf.Quad) []rdf.Quad {
	if pattern == (rdf.Pattern{}) {
		count, sum := 0, 0
		for _, q := range quads {
			if balance, err := strconv.Atoi(q.O.Value()); err == nil && q.G == bank {
				count, sum = count+1, sum+balance
			}
		}
		l.wantBalanced(at, fmt.Sprint(count, ",", sum))
	}
	return slices.DeleteFunc(slices.Clone(quads), func(q rdf.Quad) bool { return q.G == bank })
}
