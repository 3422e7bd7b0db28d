package e2e

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/swarm/shelf"
)

const (
	twinNotice = "this identity already runs"
	// leastLogRecords in a log include many syncs after its first quarter, and so vouch for that.
	leastLogRecords = 64
)

// loseStore has spoil make the first victim's store unfit and boot it, and expects the store to be set aside.
// spoil returns what the log must name. As with a wipe, every shard must have all its copies before.
func (c *chaos) loseStore(situation string, victims []*machine, cause shard.Cause, spoil func() (named string)) {
	m := victims[0]
	c.settle()
	c.during(situation, victims[1:], func() {
		m.awaitSetAside(cause, spoil())
		m.spoiled++
		// A folder may keep only so many.
		m.remove(shelf.InUse + ".*-*")
		time.Sleep(c.longest / 10)
	})
	c.settle()
}

// wantOnlySpoiledSetAside goes by the logs, since wipes and restores take set-aside stores along.
func (c *chaos) wantOnlySpoiledSetAside() {
	for _, m := range c.machines {
		var notices []string
		for _, run := range m.runs {
			for line := range strings.Lines(run.Stderr()) {
				if strings.Contains(line, setAsideNotice) {
					notices = append(notices, line)
				}
			}
		}
		if len(notices) != m.spoiled {
			c.t.Errorf("%s had %d unfit stores, and has set %d aside:\n%s", m.name, m.spoiled, len(notices), strings.Join(notices, ""))
		}
	}
}

// busyFirst puts a machine first that takes part in most writes, as one with a limit may not.
func busyFirst(victims []*machine) []*machine {
	i := slices.IndexFunc(victims, func(m *machine) bool { return m.limit == 0 })
	return slices.Concat(victims[i:], victims[:i])
}

// backUpAndBoot returns a cold backup. The other members hear of the run that follows, and so can tell that the backup is older.
func (c *chaos) backUpAndBoot(victims []*machine) (backup string) {
	c.during("one node stopped for a backup", victims[1:], func() {
		victims[0].Stop()
		backup = victims[0].backUp()
		victims[0].boot()
	})
	return backup
}

func (c *chaos) restoreBackup(victims []*machine) {
	c.rollBack("one node restored from a backup", victims, c.backUpAndBoot(victims))
}

// restoreSnapshot stays within one run, so only the writes in between tell the members of a later age.
func (c *chaos) restoreSnapshot(victims []*machine) {
	victims = busyFirst(victims)
	c.settle()
	snapshot := victims[0].snapshot()
	for range 20 {
		c.write(victims[1], c.random, 8)
	}
	c.rollBack("one node restored from a snapshot", victims, snapshot)
}

func (c *chaos) rollBack(situation string, victims []*machine, to string) {
	time.Sleep(c.longest / 10)
	c.loseStore(situation, victims, shard.RolledBack, func() string {
		victims[0].Kill()
		victims[0].restore(to)
		victims[0].boot()
		return "a member has seen it"
	})
}

// clone expects the copy to be turned away, and the original to go on with its store.
func (c *chaos) clone(victims []*machine) {
	copyContents(c.t, c.backUpAndBoot(victims), c.spare.Dir)
	c.settle()
	c.during("a clone beside its original", c.machines, func() {
		c.spare.launch()
		turnedAway := func() bool {
			log := c.spare.Stderr()
			return strings.Contains(log, twinNotice) || strings.Contains(log, setAsideReasons[shard.RolledBack])
		}
		Eventually(c.t, func() bool { return turnedAway() || !c.spare.Running() }, func() string { return "the clone has gone unnoticed" })
		c.spare.Kill()
		if !turnedAway() {
			c.t.Fatalf("the clone has ended for another reason: %v", c.spare.Wait())
		}
	})
	c.spare.remove("*")
	if !victims[0].Running() {
		c.t.Fatalf("the original has ended: %v", victims[0].Wait())
	}
	c.settle()
}

// damageAnyTable keeps to a table's first half, since its footer has padding that nothing reads.
// It returns the table's path, or "" if a compaction has just removed it.
func (c *chaos) damageAnyTable(m *machine) string {
	tables := m.tables()
	if len(tables) == 0 {
		c.t.Fatalf("%s has no tables", m.name)
	}
	table := oneOf(c.random, tables...)
	if flipBit(table, c.random.Int64N(sizeOf(table)/2+1)) != nil {
		return ""
	}
	return table
}

func (c *chaos) damageStoppedTable(victims []*machine) {
	m := victims[0]
	c.loseStore("a table damaged at a stopped node", victims, shard.Damaged, func() string {
		m.Stop()
		table := c.damageAnyTable(m)
		m.boot()
		return filepath.Base(table)
	})
}

func (c *chaos) damageRunningTable(victims []*machine) {
	m := victims[0]
	c.loseStore("a table damaged at a running node", victims, shard.Damaged, func() string {
		// A stop puts everything in tables, and the first scrub comes soon after a start.
		m.reboot()
		return m.damageUntilNoticed(func() string { return c.damageAnyTable(m) }, func() {})
	})
}

// syncedPartOfLog returns the newest log and the length of its first quarter, or 0 if it has too few records.
// The file's size does not tell, since it may be an older log's that is being overwritten.
func (m *machine) syncedPartOfLog() (log string, length int64) {
	const wholeRecord = 5
	log = slices.Max(m.logs())
	content, _ := os.ReadFile(log) // one that has gone has no records
	number, _ := strconv.ParseUint(strings.TrimSuffix(filepath.Base(log), ".log"), 10, 32)
	// A record's header ends with its type and the log's number.
	records := bytes.SplitAfter(content, binary.LittleEndian.AppendUint32([]byte{wholeRecord}, uint32(number)))
	if len(records) < leastLogRecords {
		return log, 0
	}
	return log, int64(len(bytes.Join(records[:len(records)/4], nil)))
}

// killWhen kills the machine at an instant at which a condition holds.
func (m *machine) killWhen(holds func() bool) (killed bool) {
	m.freeze()
	killed = holds()
	if killed {
		m.Kill()
	} else {
		m.Signal(syscall.SIGCONT)
	}
	return killed
}

// damageStoppedLog kills the node, since a clean stop leaves nothing in the logs.
func (c *chaos) damageStoppedLog(victims []*machine) {
	victims = busyFirst(victims)
	m := victims[0]
	c.loseStore("a log damaged at a killed node", victims, shard.Damaged, func() (log string) {
		var length int64
		longEnough := func() bool {
			log, length = m.syncedPartOfLog()
			return length > 0
		}
		Eventually(c.t, func() bool { return longEnough() && m.killWhen(longEnough) }, func() string { return "the log stays short" })
		if err := flipBit(log, c.random.Int64N(length)); err != nil {
			c.t.Fatal(err)
		}
		m.boot()
		return filepath.Base(log)
	})
}

// damageRunningLog kills the node before it moves on to another log, since only a start after a crash reads one.
func (c *chaos) damageRunningLog(victims []*machine) {
	victims = busyFirst(victims)
	m := victims[0]
	c.loseStore("a log damaged at a running node", victims, shard.Damaged, func() string {
		Eventually(c.t, func() bool {
			log, length := m.syncedPartOfLog()
			if length == 0 || flipBit(log, c.random.Int64N(length)) != nil {
				return false
			}
			time.Sleep(c.longest / 10)
			return m.killWhen(func() bool { return slices.Max(m.logs()) == log })
		}, func() string { return "no log lasts long enough" })
		m.boot()
		// It may name an earlier attempt's log, if that was not flushed yet.
		return ".log"
	})
}
