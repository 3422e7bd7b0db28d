package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
)

// checkedAtOpen is how many bytes of tables Open checks in full. Of the others it leaves the data blocks to Scrub.
const checkedAtOpen = 256 << 20

// folder reads the files of a store that is not open, and changes none.
type folder struct {
	fs    vfs.FS
	dir   string
	names []string
	testimony
}

func readFolder(fs vfs.FS, dir string) (*folder, error) {
	names, err := fs.List(dir)
	if err != nil {
		return nil, err
	}
	f := &folder{fs: fs, dir: dir, names: names}
	data, err := readFile(fs, f.path(witnessName))
	if errors.Is(err, ErrDamaged) {
		return f, nil
	}
	f.testimony = decodeTestimony(data)
	return f, err
}

func (f *folder) path(name string) string { return f.fs.PathJoin(f.dir, name) }

// numbers returns those of the files of one kind, in order.
func (f *folder) numbers(kind fileKind) (numbers []uint64) {
	for _, name := range f.names {
		if number, ok := kind.number(name); ok {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers
}

// used reports whether anything was ever stored. A crash while a store is made leaves any of its first files, but no data.
func (f *folder) used() bool {
	return len(f.logs) > 0 || len(f.numbers(tableFiles)) > 0 || slices.ContainsFunc(f.numbers(logFiles), func(number uint64) bool {
		info, err := f.fs.Stat(f.path(logFiles.name(number)))
		return err != nil || info.Size() > logHeaderBytes
	})
}

// check looks for the damage that Pebble would take for the end of a file, or would report without the file's name.
func (f *folder) check(options *pebble.Options) error {
	if err := f.checkFormat(); err != nil {
		return err
	}
	m, err := f.readManifest()
	if err != nil {
		return err
	}
	if err := f.checkOptions(options); err != nil {
		return err
	}
	logs := f.unflushedLogs(m.oldestLog)
	for i, number := range logs {
		if _, err := f.readLog(number, i == len(logs)-1); err != nil {
			return err
		}
	}
	budget := int64(checkedAtOpen)
	for _, listed := range slices.Backward(m.tables) {
		budget -= listed.bytes
		if err := f.checkTable(listed, budget >= 0); err != nil {
			return err
		}
	}
	return nil
}

// marker returns the value that Pebble keeps in the name of an empty file.
func (f *folder) marker(name string) (value, path string, err error) {
	path = f.path("marker." + name + ".*")
	m, value, err := atomicfs.LocateMarkerInListing(f.fs, f.dir, name, f.names)
	if _, system := errors.AsType[syscall.Errno](err); system {
		return "", path, err
	} else if err != nil {
		return "", path, damaged(path, err)
	}
	err = m.Close()
	if value == "" {
		err = damaged(path, errMissing)
	}
	return value, path, err
}

func (f *folder) checkFormat() error {
	value, path, err := f.marker("format-version")
	if err != nil {
		return err
	}
	switch format, err := strconv.ParseUint(value, 10, 64); {
	case err != nil || format < uint64(pebbleFormat):
		return damaged(path, fmt.Errorf("no store has had the format %q", value))
	case format > uint64(pebbleFormat):
		return fmt.Errorf("its files have Pebble's format %d, and this program reads format %d: use a newer triplemesh", format, pebbleFormat)
	}
	return nil
}

func (f *folder) readManifest() (manifest, error) {
	name, path, err := f.marker("manifest")
	if err != nil {
		return manifest{}, err
	}
	number, ok := manifestFiles.number(name)
	if !ok || number < f.manifest.file {
		return manifest{}, damaged(path, fmt.Errorf("it names %q, which is not the latest manifest", name))
	}
	known := prefix{file: number}
	if number == f.manifest.file {
		known = f.manifest
	}
	m, _, err := readManifest(f.fs, f.dir, known)
	return m, err
}

func readManifest(fs vfs.FS, dir string, durable prefix) (m manifest, size int64, err error) {
	path := fs.PathJoin(dir, manifestFiles.name(durable.file))
	data, err := readFile(fs, path)
	if err != nil {
		return m, 0, err
	}
	m, err = parseManifest(data, durable.bytes)
	if err != nil {
		err = damaged(path, err)
	}
	return m, int64(len(data)), err
}

// checkOptions can only parse the file, which has no checksum. Nothing in it is used.
func (f *folder) checkOptions(options *pebble.Options) error {
	numbers := f.numbers(optionsFiles)
	if len(numbers) == 0 {
		return damaged(f.path(optionsFiles.prefix+"*"), errMissing)
	}
	path := f.path(optionsFiles.name(slices.Max(numbers)))
	data, err := readFile(f.fs, path)
	if err != nil {
		return err
	}
	if err := options.CheckCompatibility(f.dir, string(data)); err != nil {
		return damaged(path, err)
	}
	return nil
}

// unflushedLogs returns, in order, the logs from a number on that are there or should be.
func (f *folder) unflushedLogs(oldest uint64) []uint64 {
	logs := append(f.numbers(logFiles), f.logs...)
	slices.Sort(logs)
	return slices.DeleteFunc(slices.Compact(logs), func(number uint64) bool { return number < oldest })
}

// readLog returns a log's batches: up to a torn end, or all that can be read if it is damaged.
func (f *folder) readLog(number uint64, last bool) (batches [][]byte, err error) {
	path := f.path(logFiles.name(number))
	data, err := readFile(f.fs, path)
	if err != nil {
		return nil, err
	}
	good := 0
	e := journal{data, number}.walk(func(batch []byte, beyond bool) {
		batches = append(batches, batch)
		if !beyond {
			good++
		}
	})
	// A log is closed and synced before the next is made. Without marks, a trailer is the only sign that there was no crash.
	if !last && !e.closed || f.secret == 0 && e.closedBeyond || highestMark(f.secret, number, data[e.intact:]) > e.intact {
		return batches, damaged(path, fmt.Errorf("the log cannot be read at byte %d, which had been synced", e.intact))
	}
	return batches[:good], nil
}

func (f *folder) checkTable(listed listedTable, inFull bool) (err error) {
	t, err := openTable(f.fs, f.path(tableFiles.name(listed.number)))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.close()) }()
	if t.bytes != listed.bytes {
		return damaged(t.path, fmt.Errorf("the table has %d bytes, and should have %d", t.bytes, listed.bytes))
	}
	data, blocks := t.blocks()
	if inFull {
		blocks = append(data, blocks...)
	}
	for _, h := range blocks {
		if err := t.check(h); err != nil {
			return err
		}
	}
	return nil
}

// openFile opens a file that must be there. A lack of rights or of descriptors is no damage.
func openFile(from vfs.FS, path string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := from.Open(path, options...)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, damaged(path, errMissing)
	case errors.Is(err, syscall.EIO):
		return nil, damaged(path, err)
	}
	return file, err
}

func readFile(fs vfs.FS, path string) ([]byte, error) {
	file, err := openFile(fs, path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(file)
	if err != nil {
		err = damaged(path, err)
	}
	return data, errors.Join(err, file.Close())
}
