package copies

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

func openTable(t *testing.T, s *store.Store) *Table {
	env := localtest.NewEnv(t)
	guard := fitness.New(env, s, true, env.Runtime.NewBell(), func(u *fitness.Unfit) { t.Error(u) })
	table := New(env, s, clock.New(env, s), guard)
	localtest.Must(t, errors.Join(table.clock.Load(), guard.LoadLosses(), guard.LoadAges(), table.Load()))
	return table
}

// newTable returns a table with a live, counted copy of each shard.
func newTable(t *testing.T, first ...*protocol.Shard) (*Table, []*Copy) {
	table := openTable(t, localtest.OpenStore(t, vfs.NewMem(), 1))
	_, err := table.Found(first)
	localtest.Must(t, err)
	table.CountAll()
	return table, table.In(meta.Live)
}

func newShard(id, generation uint64, lo, hi string, cuts ...*protocol.Cut) *protocol.Shard {
	return &protocol.Shard{
		Id: id, Generation: generation, Region: &protocol.Region{Lo: []byte(lo), Hi: []byte(hi), Cuts: cuts},
		Holders: []*protocol.Holder{{Peer: "a", Incarnation: 1}},
	}
}

// write merges keys, which are in order, into a copy as a delivery does.
func write(table *Table, c *Copy, version store.Version, keys ...string) error {
	var packer store.Packer
	for _, key := range keys {
		packer.Add(store.Entry{Key: []byte(key), Version: version})
	}
	locked, err := table.Lock([]*protocol.Part{{Shard: c.Shard.Id}})
	if err != nil {
		return err
	}
	defer locked.Unlock()
	return locked.Merge(locked.Copies, [][]byte{packer.Bytes}, version.Stamp())
}

func TestASplitSealsTheCopyAndKeepsOnlyTheKeysThatStay(t *testing.T) {
	whole, stays, leaves := newShard(1, 1, "S", "T"), newShard(2, 2, "S", "Sm"), newShard(3, 2, "Sm", "T")
	leaves.Holders = []*protocol.Holder{{Peer: "b", Incarnation: 2}}
	table, held := newTable(t, whole)
	localtest.Must(t, write(table, held[0], store.NewVersion(5, true), "Sa", "Sz"))
	split := &protocol.Decision{Predecessors: []*protocol.Shard{whole}, Successors: []*protocol.Shard{stays, leaves}}
	expect := func(table *Table, id uint64, want protocol.Standing) {
		t.Helper()
		if answer, _, err := table.Standing(id, false); err != nil || answer.Standing != want {
			t.Fatalf("shard %d is %v, want %v (%v)", id, answer.GetStanding(), want, err)
		}
	}

	if news, made, err := table.Adopt(split); !news || !made || err != nil {
		t.Fatalf("the decision gave %v, %v, %v", news, made, err)
	}
	restarted := openTable(t, table.store)
	expect(restarted, whole.Id, meta.Sealed)
	expect(restarted, stays.Id, meta.Pending)
	expect(restarted, leaves.Id, meta.Unknown)

	localtest.Must(t, table.GoLive(table.In(meta.Pending)))
	localtest.Must(t, table.Drop(held[0]))
	if news, _, err := table.Adopt(split); news || err != nil {
		t.Fatalf("the decision was news again (%v)", err)
	}
	expect(table, whole.Id, meta.Dropped)
	expect(table, stays.Id, meta.Live)
	if keys, err := table.Sample(whole, 1); err != nil || len(keys) != 1 || string(keys[0]) != "Sa" {
		t.Errorf("the store has %q (%v)", keys, err)
	}
}

func TestAProbeTalliesOnlyWhatOutlastsACrash(t *testing.T) {
	disk := vfs.NewCrashableMem()
	table := openTable(t, localtest.OpenStore(t, disk, 1))
	_, err := table.Found([]*protocol.Shard{newShard(1, 1, "S", "T")})
	localtest.Must(t, err)
	table.CountAll()
	// The first write also saves the clock, which syncs.
	for _, key := range []string{"Sa", "Sb"} {
		localtest.Must(t, write(table, table.In(meta.Live)[0], store.NewVersion(5, true), key))
	}

	answers, err := table.ServeProbe([]*protocol.Part{{Shard: 1}}, &protocol.Probe{Tally: true})
	if err != nil || answers[0].Tally.Live != 2 {
		t.Fatalf("the probe gave %v (%v)", answers, err)
	}
	if entry, err := localtest.OpenStore(t, disk.CrashClone(vfs.CrashCloneCfg{}), 1).Get([]byte("Sb")); err != nil || !entry.Version.Live() {
		t.Errorf("after a crash, the entry is %v (%v)", entry, err)
	}
}

func TestATombstoneThatComesAgainBelowTheFloorIsCollectedAgain(t *testing.T) {
	const floor = 1 << 20
	table, held := newTable(t, newShard(1, 1, "S", "T"))
	localtest.Must(t, table.Raise(held, []Marks{{Floor: floor}}))
	// Of the two commits of this write, only the first is below the floor.
	var packer store.Packer
	packer.Add(store.Entry{Key: []byte("Sa"), Version: store.NewVersion(floor-1, false)})
	packer.Add(store.Entry{Key: []byte("Sb"), Version: store.NewVersion(floor, true)})
	for delivery := range 2 {
		locked, err := table.Lock([]*protocol.Part{{Shard: 1}})
		localtest.Must(t, err)
		err = locked.Merge(locked.Copies, [][]byte{packer.Bytes}, floor)
		locked.Unlock()
		localtest.Must(t, err)
		if gone, err := table.DropTombstones(held[0]); gone != 1 || err != nil {
			t.Errorf("after delivery %d, %d tombstones went (%v)", delivery, gone, err)
		}
	}
}
