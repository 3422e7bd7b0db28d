package node

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// A copy of a file cannot be given the time at which the original was made. So the store keeps that time for an
// empty file beside it, and where the two differ, the folder has been copied, restored or moved to another disk.
const (
	placeFile   = "store/PLACE"
	placeRecord = "place"
)

// wasCopied reports whether the store is no longer in the files in which settleInPlace left it.
func wasCopied(dir string, disk *store.Store) (bool, error) {
	recorded, err := disk.Record(placeRecord)
	if err != nil || recorded == nil {
		return false, err
	}
	place, err := placeOf(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return true, nil
	}
	return place != string(recorded), err
}

func settleInPlace(dir string, disk *store.Store) error {
	place, err := placeOf(dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = os.WriteFile(filepath.Join(dir, placeFile), nil, 0o600)
		if err == nil {
			place, err = placeOf(dir)
		}
	}
	if err != nil {
		return err
	}
	return errors.Join(disk.SetRecords(store.Record{Name: placeRecord, Value: []byte(place)}), disk.Sync())
}

func placeOf(dir string) (string, error) {
	nanoseconds, err := madeAt(filepath.Join(dir, placeFile))
	return strconv.FormatInt(nanoseconds, 10), err
}
