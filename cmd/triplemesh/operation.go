package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

// timeoutSlack is how long a node has to say that an operation has timed out.
const timeoutSlack = 10 * time.Second

// operationFlags are what query and update have in common.
type operationFlags struct {
	client.Operation
	file string
}

func addOperationFlags(verb *cobra.Command) *operationFlags {
	o := &operationFlags{}
	flags := verb.Flags()
	flags.StringVar(&o.file, "file", "", "read the text from this `FILE`, or with - from stdin")
	flags.BoolVar(&o.Union, "union", false, "treat all graphs as the default one")
	flags.StringVar(&o.Base, "base", "", "resolve relative IRIs against this `IRI`")
	flags.DurationVar(&o.Timeout, "timeout", 0, "give up after this long")
	return o
}

// runOperation reads a query or an update, and has send take it to the target.
func (a *app) runOperation(verb *cobra.Command, target *target, flags *operationFlags, args []string,
	send func(context.Context, *client.Client, client.Operation) error,
) error {
	operation, err := a.readOperation(flags, args)
	if err != nil {
		return err
	}
	err = target.use(verb.Context(), func(c *client.Client) error {
		ctx, cancel := flags.backstop(verb.Context())
		defer cancel()
		return flags.locate(send(ctx, c, operation))
	})
	if failure, ok := errors.AsType[*api.Error](err); ok && failure.Line > 0 {
		return fmt.Errorf("%w%s", err, operationAdvice(verb.Name(), operation.Text))
	}
	return err
}

func (a *app) readOperation(flags *operationFlags, args []string) (client.Operation, error) {
	operation := flags.Operation
	operation.Prefixes = a.settings.prefixes
	operation.NoUnion = !operation.Union && a.settings.origins["union"] == fromCommandLine
	switch {
	case operation.Timeout < 0:
		return operation, usagef("--timeout cannot be negative")
	case len(args) == 0 && flags.file == "":
		return operation, usagef("give the SPARQL text, or --file FILE")
	case len(args) > 0 && a.settings.origins["file"] == fromCommandLine:
		return operation, usagef("give the SPARQL text or --file, not both")
	case len(args) > 0 && args[0] == stdinArg:
		flags.file = stdinArg
	case len(args) > 0:
		operation.Text, flags.file = args[0], ""
		return operation, nil
	}

	var err error
	operation.Text, err = flags.readFile()
	return operation, err
}

// readFile returns the file's text, and notes the name by which errors are to call it.
func (o *operationFlags) readFile() (string, error) {
	name, file, err := openInput(o.file)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // it was only read
	o.file = name
	raw, err := io.ReadAll(io.LimitReader(file, api.MaxOperationBytes+1))
	if err != nil {
		return "", err
	}
	if len(raw) > api.MaxOperationBytes {
		return "", usagef("%s is over the limit of %d MiB; load data with put, which has none", name, api.MaxOperationBytes>>20)
	}
	text, err := rdfio.DecodeText(raw)
	if err != nil {
		return "", usagef("%s:%w", name, err)
	}
	return text, nil
}

// backstop ends the wait for a node that does not keep to the timeout, because it hangs.
func (o *operationFlags) backstop(ctx context.Context) (context.Context, context.CancelFunc) {
	if o.Timeout == 0 {
		return withTimeout(ctx, 0)
	}
	return withTimeout(ctx, o.Timeout+timeoutSlack)
}

// locate adds the file's name to a syntax error.
func (o *operationFlags) locate(err error) error {
	if failure, ok := errors.AsType[*api.Error](err); ok && failure.Line > 0 && o.file != "" {
		return fmt.Errorf("%s: %w", o.file, err)
	}
	return err
}
