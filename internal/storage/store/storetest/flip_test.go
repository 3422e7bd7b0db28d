package storetest

import (
	"errors"
	"io"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestAFlippedBitOutlastsAPowerCut(t *testing.T) {
	fs := vfs.NewCrashableMem()
	for name, data := range map[string]string{"1.sst": "", "2.sst": "aa", "3.log": "aa"} {
		file, err := fs.Create(name, vfs.WriteCategoryUnspecified)
		if err != nil {
			t.Fatal(err)
		}
		_, err = file.Write([]byte(data))
		dir, _ := fs.OpenDir("")
		if err := errors.Join(err, file.Close(), dir.Sync(), dir.Close()); err != nil {
			t.Fatal(err)
		}
	}
	nine := func() uint64 { return 9 }
	if name, ok := FlipBit(fs, "", ".blob", nine); ok {
		t.Errorf("it damaged %s", name)
	}
	name, ok := FlipBit(fs, "", ".sst", nine)
	file, err := fs.CrashClone(vfs.CrashCloneCfg{}).Open(name)
	if !ok || err != nil {
		t.Fatal(name, ok, err)
	}
	if data, err := io.ReadAll(file); err != nil || name != "2.sst" || string(data) != "ac" {
		t.Errorf("%s reads %q (%v)", name, data, err)
	}
}
