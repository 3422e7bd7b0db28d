package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	// maxSecretFileBytes is above the limit on a secret.
	maxSecretFileBytes = 4 << 10
	// programGrace is how long an interrupted program's children may keep its output open.
	programGrace = 2 * time.Second
)

// checkFeeding refuses the flags that do not go with --webhook or --exec. given reports whether a flag is on the command line.
func (s *subscriber) checkFeeding(given func(flag string) bool) error {
	switch hooks, runs := given("webhook"), given("exec"); {
	case hooks && runs:
		return usagef("give --webhook or --exec, not both")
	case hooks && s.webhook == "", runs && strings.TrimSpace(s.program) == "":
		return usagef("--webhook needs a URL, and --exec a command")
	case (hooks || runs) && s.name == "":
		return usagef("--webhook and --exec need --name, so that nothing is lost while the receiver fails")
	case hooks && given("limit"):
		return usagef("--limit does not go with --webhook, which lasts until it is unsubscribed")
	case !hooks && given("secret-file"):
		return usagef("--secret-file needs --webhook")
	}
	return nil
}

// forward has the swarm post the notifications, and prints the secret with which it signs them unless the user has chosen that.
func (s *subscriber) forward(ctx context.Context, target *target) error {
	secret, err := s.readSecret()
	if err != nil {
		return err
	}
	return target.use(ctx, func(c *client.Client) error {
		made, err := c.Forward(ctx, s.name, s.interest, source.Webhook{URL: s.webhook, Secret: secret})
		if err != nil {
			return err
		}
		s.sayInForce(made.Name, made.Warnings)
		switch {
		case s.json:
			return s.printJSON(made)
		case secret == "":
			s.say("the swarm posts to %s, and signs with the secret %s", made.Webhook, made.Secret)
		default:
			s.say("the swarm posts to %s", made.Webhook)
		}
		return nil
	})
}

func (s *subscriber) readSecret() (string, error) {
	if s.secretFile == "" {
		return "", nil
	}
	file, err := os.Open(s.secretFile)
	if err != nil {
		return "", usagef("cannot read the secret: %v", err)
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, maxSecretFileBytes))
	if err != nil || len(bytes.TrimSpace(text)) == 0 {
		return "", usagef("%s does not hold a secret", s.secretFile)
	}
	return string(bytes.TrimSpace(text)), nil
}

// feedProgram runs the program once, with some lines as its input.
func (s *subscriber) feedProgram(ctx context.Context, lines io.Reader) error {
	shell := []string{"sh", "-c"}
	if runtime.GOOS == "windows" {
		shell = []string{"cmd", "/C"}
	}
	program := exec.CommandContext(ctx, shell[0], shell[1], s.program)
	program.Stdin, program.Stdout, program.Stderr, program.WaitDelay = lines, s.stdout, s.stderr, programGrace
	if err := program.Run(); err != nil && (program.ProcessState == nil || !program.ProcessState.Success()) {
		return fmt.Errorf("the command of --exec failed: %w\nIts notifications are not acknowledged, and the same command gives them again", err)
	}
	return nil
}
