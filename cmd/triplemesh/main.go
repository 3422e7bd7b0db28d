// Command triplemesh runs a node of a peer-to-peer RDF database, and reads,
// writes and watches the swarm through one.
package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"regexp"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/node"
)

// The exit codes.
const (
	exitDone        = 0
	exitFailed      = 1
	exitMalformed   = 2
	exitUnavailable = 3
)

// misplacedToken finds the secret in a message that quotes a token typed in the wrong place.
var misplacedToken = regexp.MustCompile(`(` + admit.TokenPrefix + `)[\w-]{64,}|(` + book.TokenPrefix + `)\w{26}`)

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	// A closed pipe then shows as an error, and the verb can clean up.
	signal.Ignore(syscall.SIGPIPE)

	app := newApp()
	root := app.rootCommand()
	root.SetArgs(shieldNegativeNumbers(root, args))
	verb, err := root.ExecuteContextC(ctx)
	if err == nil || errors.Is(err, errPipeClosed) {
		return exitDone
	}
	if !app.started {
		err = explainUsage(verb, err)
	}
	app.printViolation(err)
	app.say("triplemesh: %s", misplacedToken.ReplaceAllString(err.Error(), "$1$2..."))
	return exitCode(err)
}

func exitCode(err error) int {
	if _, ok := errors.AsType[usageError](err); ok || errors.Is(err, node.ErrInvalid) {
		return exitMalformed
	}
	if _, missed := errors.AsType[*api.Missed](err); missed || errors.Is(err, node.ErrUnavailable) {
		return exitUnavailable
	}
	switch statusOf(err) {
	case http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity:
		return exitMalformed
	case http.StatusServiceUnavailable:
		return exitUnavailable
	default:
		return exitFailed
	}
}

// statusOf returns the HTTP status behind an error, or 0.
func statusOf(err error) int {
	if failure, ok := errors.AsType[*api.Error](err); ok {
		return failure.Status
	}
	return 0
}

// usageError is a mistake in what the user typed.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// app is what the verbs share.
type app struct {
	console
	settings settings
	// started is set once the command line has been understood.
	started bool
}

func newApp() *app { return &app{console: newConsole()} }

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "triplemesh",
		Short: "A peer-to-peer RDF database",
		Long: `Triplemesh keeps one RDF dataset on many machines. Any node takes writes,
answers SPARQL and delivers subscriptions for the whole swarm.

Every flag can also be set as TRIPLEMESH_<FLAG> or in DIR/config.toml.
Exit codes: 0 done, 1 failed, 2 bad usage or malformed input, 3 part of the
swarm is out of reach.`,
		Example: `  triplemesh node &
  triplemesh status --wait
  triplemesh put data.ttl
  triplemesh query 'SELECT * { ?s ?p ?o } LIMIT 10'`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(verb *cobra.Command, _ []string) error {
			a.started = true
			return a.settings.load(verb)
		},
	}
	root.SetVersionTemplate("triplemesh {{.Version}}\n")
	root.CompletionOptions.DisableDefaultCmd = true
	cobra.EnableCommandSorting = false
	root.AddCommand(
		a.nodeCommand(), a.swarmCommand(),
		a.putCommand(), a.getCommand(), a.searchCommand(), a.deleteCommand(), a.queryCommand(), a.updateCommand(), a.queriesCommand(), a.cancelCommand(),
		a.logCommand(), a.diffCommand(), a.revertCommand(),
		a.publishCommand(), a.subscribeCommand(), a.unsubscribeCommand(), a.subscriptionsCommand(),
		a.reasonCommand(), a.validateCommand(), a.shapesCommand(), a.dumpCommand(), a.checkCommand(), a.recoverCommand(),
		a.inviteCommand(), a.revokeCommand(), a.tokenCommand(), a.rightsCommand(), a.recoveryKeyCommand(), a.leaveCommand(), a.netcheckCommand(),
		a.statusCommand(), a.settingsCommand(), a.simCommand(), a.versionCommand(), a.completionCommand(),
	)
	for _, verb := range root.Commands() {
		verb.SuggestFor = otherNames[verb.Name()]
	}
	return root
}
