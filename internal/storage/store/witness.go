package store

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	witnessName = "WITNESS"
	// witnessBytes is one sector, which a disk writes whole or not at all.
	witnessBytes = 512
	// witnessedLogs is far more than are ever unflushed at once.
	witnessedLogs = 32
)

// prefix is the first bytes of a numbered file.
type prefix struct {
	file  uint64
	bytes int64
}

// testimony is what a store's files cannot say of themselves. Pebble takes a manifest to end at its first bad
// chunk, and does not miss a log. A stale testimony is still true, so a store without one is only checked less.
type testimony struct {
	// secret goes into marks. It is 0 if there is no testimony.
	secret uint64
	// manifest is what is durable of the current manifest.
	manifest prefix
	// logs are the numbers of the latest logs in which anything was synced.
	logs []uint64
}

func (t testimony) encode() []byte {
	b := make([]byte, 4, witnessBytes)
	for _, word := range append([]uint64{t.secret, t.manifest.file, uint64(t.manifest.bytes)}, t.logs...) {
		b = binary.BigEndian.AppendUint64(b, word)
	}
	b = b[:witnessBytes]
	binary.BigEndian.PutUint32(b, checksum(b[4:]))
	return b
}

func decodeTestimony(b []byte) (t testimony) {
	if len(b) != witnessBytes || binary.BigEndian.Uint32(b) != checksum(b[4:]) {
		return t
	}
	word := func(i int) uint64 { return binary.BigEndian.Uint64(b[4+8*i:]) }
	t.secret, t.manifest = word(0), prefix{word(1), int64(word(2))}
	for i := 3; i < 3+witnessedLogs && word(i) != 0; i++ {
		t.logs = append(t.logs, word(i))
	}
	return t
}

// witness keeps an open store's testimony up to date on the disk.
type witness struct {
	mu sync.Mutex
	testimony
	file vfs.File
	// next is what is durable of a manifest that is not yet the current one.
	next prefix
}

func openWitness(fs vfs.FS, dir string, t testimony) (*witness, error) {
	open := func(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
		return fs.OpenReadWrite(path, category)
	}
	if t.secret == 0 {
		var random [8]byte
		_, _ = rand.Read(random[:]) // it never fails
		t.secret, open = binary.BigEndian.Uint64(random[:])|1, fs.Create
	}
	file, err := open(fs.PathJoin(dir, witnessName), vfs.WriteCategoryUnspecified)
	return &witness{testimony: t, file: file}, err
}

func (w *witness) save() error {
	_, err := w.file.WriteAt(w.encode(), 0)
	return errors.Join(err, w.file.SyncData())
}

func (w *witness) logSynced(number uint64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.logs = append(w.logs[max(0, len(w.logs)+1-witnessedLogs):], number)
	return w.save()
}

func (w *witness) manifestSynced(durable prefix) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if durable.file != w.manifest.file {
		w.next = durable
		return nil
	}
	w.manifest = durable
	return w.save()
}

// manifestReplaced is called once the marker durably names the manifest that was last synced.
func (w *witness) manifestReplaced() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.manifest = w.next
	return w.save()
}

func (w *witness) currentManifest() prefix {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.manifest
}
