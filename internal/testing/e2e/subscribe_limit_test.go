package e2e

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// The subscriber is away while more is published than a mailbox holds.
func TestLongSubscriptionThatFallsBehindItsMailboxIsTold(t *testing.T) {
	OnlyIfLarge(t, "test-subscriptions")
	// Each event has many solutions that repeat its padding, so little is stored but the mailbox, and that once.
	const mailboxBytes, paddingBytes, solutions = 1 << 30, 64 << 10, 256
	const fitting = mailboxBytes / paddingBytes / solutions
	const events = fitting * 5 / 4
	nodes := Swarm(t, 3, "--replicas", "1")
	subscribe := func(n *Node, limit int) Command {
		return n.Command("subscribe", "--query", "SELECT ?number ?padding { ?e <x:number> ?number ; <x:padding> ?padding }",
			"--union", "--name", "away", "--limit", strconv.Itoa(limit))
	}
	subscribe(nodes[0], 0).Run(t).Want(0, "subscribed away")

	var took []time.Duration
	publish := func(event int) {
		document := fmt.Sprintf("<x:e> <x:padding> %q .\n", strings.Repeat("x", paddingBytes))
		for i := range solutions {
			document += fmt.Sprintf("<x:e> <x:number> \"%d\" .\n", event*solutions+i)
		}
		command := nodes[event%len(nodes)].Command("publish", "--format", "nt", "-")
		command.Stdin = strings.NewReader(document)
		began := time.Now()
		command.Run(t).Want(0)
		took = append(took, time.Since(began))
	}
	for event := range events {
		publish(event)
	}
	for name, times := range map[string][]time.Duration{"with room": took[:fitting], "full": took[fitting:]} {
		times = slices.Sorted(slices.Values(times))
		t.Logf("mailbox %s: %d publications, the median in %v and the slowest in %v", name, len(times), times[len(times)/2], times[len(times)-1])
	}

	told := subscribe(nodes[1], 1).Run(t).Want(3, "missed", "same command")
	var listed []struct{ Unacknowledged int }
	nodes[2].Run("subscriptions", "--json").Decode(&listed)
	kept := listed[0].Unacknowledged
	t.Logf("%d of %d notifications were kept; the subscriber was told: %s", kept, events*solutions, told.Stderr)
	if most := fitting * solutions; told.Stdout != "" || kept > most || kept < most*9/10 {
		t.Fatalf("the loss should come first, and the mailbox hold nearly %d", most)
	}

	// The oldest that were kept follow with no gap.
	const read = 1000
	output, input := io.Pipe()
	resumed := subscribe(nodes[2], read)
	resumed.Stdout = input
	numbers := make(chan []int)
	go func() { numbers <- numbersIn(output) }()
	resumed.Run(t).Want(0)
	_ = input.Close()
	got, first := <-numbers, events*solutions-kept
	for i, number := range got {
		// An event's solutions come in any order.
		if number/solutions != (first+i)/solutions {
			t.Fatalf("notification %d has the number %d", first+i+1, number)
		}
	}
	if distinct := len(slices.Compact(slices.Sorted(slices.Values(got)))); distinct != read {
		t.Errorf("it went on with %d distinct notifications, not %d", distinct, read)
	}
}

// numbersIn reads rows to their end, and returns the values of ?number.
func numbersIn(rows io.Reader) (numbers []int) {
	for lines := bufio.NewReader(rows); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			return numbers
		}
		var number int
		if _, err := fmt.Sscanf(line, `A ?number="%d"`, &number); err == nil {
			numbers = append(numbers, number)
		}
	}
}
