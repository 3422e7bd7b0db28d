package member

// Fault is a reason for failing to reach a member that may well be running.
type Fault int

// The faults that are told apart.
const (
	NoFault Fault = iota
	// Clock is a clock that is too far off, here or there, for a handshake.
	Clock
	// Descriptors is this node's own lack of file descriptors.
	Descriptors
)

type trouble struct {
	fault Fault
	text  string
}

// SetTrouble records how the last attempt to reach a member failed, and reports
// whether the fault is another than before. A link that works clears it.
func (t *Table) SetTrouble(peer string, fault Fault, text string) (changed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.entries[peer]
	if e == nil {
		return false
	}
	changed = e.trouble.fault != fault
	e.trouble = trouble{fault, text}
	return changed
}

// Trouble says why the last attempt to reach a member failed, and what to do, if the
// cause is a clock or this node's own lack of file descriptors. Otherwise it is empty.
func (t *Table) Trouble(peer string) string {
	t.mu.RLock()
	defer t.mu.RUnlock()
	switch e := t.entries[peer]; {
	case e == nil || e.trouble.fault == NoFault:
		return ""
	case e.trouble.fault == Clock:
		return e.trouble.text + t.blameClock()
	default:
		return e.trouble.text
	}
}

// blameClock takes the side with fewer members to be wrong, and on a tie says nothing.
func (t *Table) blameClock() string {
	with, against := 1, 0
	for peer, e := range t.entries {
		if e.trouble.fault == Clock {
			against++
		} else if Role(e.beat.Role).Serves() && t.links[peer].linked() {
			with++
		}
	}
	switch {
	case with > against:
		return "; most members agree with this node, so the wrong clock is likely that member's"
	case with < against:
		return "; most members disagree with this node, so the wrong clock is likely this node's"
	}
	return ""
}
