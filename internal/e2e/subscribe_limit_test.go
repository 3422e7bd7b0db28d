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
	const mailboxBytes, eventBytes = 1 << 30, 4 << 20
	const fitting = mailboxBytes / eventBytes
	const events = fitting * 5 / 4
	nodes := Swarm(t, 3)
	subscribe := func(n *Node, limit int) Command {
		return n.Command("subscribe", "_", "<x:number>", "_", "--notify", "event", "--name", "away", "--limit", strconv.Itoa(limit))
	}
	subscribe(nodes[0], 0).Run(t).Want(0, "subscribed away")

	padding := strings.Repeat("x", eventBytes)
	var took []time.Duration
	publish := func(number int) {
		command := nodes[number%len(nodes)].Command("publish", "--format", "nt", "-")
		command.Stdin = strings.NewReader(fmt.Sprintf("<x:e> <x:number> \"%d\" .\n<x:e> <x:padding> \"%s\" .\n", number, padding))
		began := time.Now()
		command.Run(t).Want(0, "published 2 quads")
		took = append(took, time.Since(began))
	}
	for number := 1; number <= events; number++ {
		publish(number)
	}
	for name, times := range map[string][]time.Duration{"with room": took[:fitting], "full": took[fitting:]} {
		times = slices.Sorted(slices.Values(times))
		t.Logf("mailbox %s: %d publications, the median in %v and the slowest in %v", name, len(times), times[len(times)/2], times[len(times)-1])
	}

	told := subscribe(nodes[1], 1).Run(t).Want(3, "missed", "same command")
	var listed []struct{ Unacknowledged int }
	nodes[2].Run("subscriptions", "--json").Decode(&listed)
	kept := listed[0].Unacknowledged
	if t.Logf("%d of %d were kept; the subscriber was told: %s", kept, events, told.Stderr); told.Stdout != "" || kept > fitting || kept < fitting*9/10 {
		t.Fatalf("the loss should come first, and the mailbox hold nearly %d", fitting)
	}

	// What was kept follows with no gap, and then what is new.
	publish(events + 1)
	output, input := io.Pipe()
	resumed := subscribe(nodes[2], kept+1)
	resumed.Stdout = input
	numbers := make(chan []int)
	go func() { numbers <- numbersIn(output) }()
	resumed.Run(t).Want(0)
	_ = input.Close()
	got := <-numbers
	for i, number := range got {
		if number != events-kept+1+i {
			t.Fatalf("it went on with %v", got)
		}
	}
	if len(got) != kept+1 {
		t.Errorf("it went on with %d events, not %d", len(got), kept+1)
	}
}

// numbersIn reads patch rows to their end, and returns the objects of <x:number>.
func numbersIn(rows io.Reader) (numbers []int) {
	for lines := bufio.NewReader(rows); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			return numbers
		}
		var number int
		if _, err := fmt.Sscanf(line, `A <x:e> <x:number> "%d"`, &number); err == nil {
			numbers = append(numbers, number)
		}
	}
}
