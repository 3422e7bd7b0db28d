// Package shelf looks after the stores in a node's data folder: the one in use, and those that have been set aside.
//
// An unfit store is never deleted. It gets a note that says why it is unfit, and at the next
// opening it is renamed after the cause, and an empty store with a new incarnation takes its place.
package shelf

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/outbox"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const (
	// InUse is the folder of the store in use. Each that is set aside has a dot and its cause after that.
	InUse = "store"
	// successorName is the folder in which an unfit store's successor is made.
	successorName = InUse + ".next"
	noteName      = "UNFIT.json"
	// maxSetAside keeps a failing disk from filling up with stores.
	maxSetAside = 16
)

var causes = []shard.Cause{shard.RolledBack, shard.Damaged, shard.Foreign, shard.Lost}

// Shelf is a data folder's stores. It is safe for concurrent use.
type Shelf struct {
	// options are those of the store in use, but Dir is the data folder.
	options store.Options

	mu      sync.Mutex
	remains map[string]*remains
}

// New returns the shelf in the data folder options.Dir. The other options are for the store in use.
// Its stores tally and fold their keys as the index needs them to.
func New(options store.Options) *Shelf {
	options.SumKey, options.Shapes = quadkey.Sums, keyspace.Shapes()
	return &Shelf{options: options, remains: map[string]*remains{}}
}

func (s *Shelf) path(names ...string) string {
	return s.options.FS.PathJoin(append([]string{s.options.Dir}, names...)...)
}

func (s *Shelf) open(name string, readOnly bool) (*store.Store, error) {
	options := s.options
	options.Dir, options.ReadOnly = s.path(name), readOnly
	return store.Open(options)
}

func (s *Shelf) has(name string) bool {
	_, err := s.options.FS.Stat(s.path(name))
	return err == nil
}

// OpenStore opens the store in use, after it has set aside one that is condemned or damaged.
func (s *Shelf) OpenStore() (*store.Store, error) {
	if !s.has(InUse) && s.has(successorName) {
		if err := s.rename(successorName, InUse); err != nil {
			return nil, err
		}
	}
	unfit, err := s.readNote()
	if err != nil {
		return nil, err
	}
	if unfit == nil {
		current, err := s.open(InUse, false)
		if !errors.Is(err, store.ErrDamaged) {
			return current, err
		}
		unfit = &shard.Unfit{Cause: shard.Damaged, Detail: err.Error()}
		if err := s.Condemn(unfit); err != nil {
			return nil, err
		}
	}
	if err := s.setAside(unfit); err != nil {
		return nil, fmt.Errorf("%w, and cannot be set aside: %w", unfit, err)
	}
	return s.open(InUse, false)
}

// Condemn durably notes that the store in use is unfit.
func (s *Shelf) Condemn(unfit *shard.Unfit) error {
	note, err := json.Marshal(unfit)
	if err != nil {
		return err
	}
	return s.writeFile(InUse, noteName, note)
}

// writeFile leaves the whole file or none.
func (s *Shelf) writeFile(dir, name string, content []byte) error {
	draft := s.path(dir, name+".new")
	file, err := s.options.FS.Create(draft, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(append(content, '\n'))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := s.options.FS.Rename(draft, s.path(dir, name)); err != nil {
		return err
	}
	return s.syncFolder(s.path(dir))
}

func (s *Shelf) readJSON(dir, name string, into any) error {
	file, err := s.options.FS.Open(s.path(dir, name))
	if err != nil {
		return err
	}
	content, err := io.ReadAll(file)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	if err := json.Unmarshal(content, into); err != nil {
		return fmt.Errorf("%s: %w", s.path(dir, name), err)
	}
	return nil
}

// readNote returns nil if the store in use has none.
func (s *Shelf) readNote() (*shard.Unfit, error) {
	unfit := &shard.Unfit{}
	switch err := s.readJSON(InUse, noteName, unfit); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case !slices.Contains(causes, unfit.Cause):
		return nil, fmt.Errorf("%s gives the cause %q, which this program does not know", s.path(InUse, noteName), unfit.Cause)
	}
	return unfit, nil
}

// setAside makes the successor first, so that a crash at any step loses nothing that carries over.
func (s *Shelf) setAside(unfit *shard.Unfit) error {
	others, err := s.list(causes...)
	if err != nil {
		return err
	}
	if len(others) >= maxSetAside {
		return fmt.Errorf("%s has %d set-aside stores already, which is the limit: check the disk, and move away those that you no longer need",
			s.options.Dir, len(others))
	}
	successor, err := s.open(successorName, false)
	if err != nil {
		return err
	}
	if unfit.Cause != shard.Foreign {
		if err := s.carryOver(unfit.Cause, successor); err != nil {
			s.options.Logger.Warn("not all that the old store knew carries over; writes queued by --ack local may not be delivered", "error", err)
		}
	}
	if err := errors.Join(successor.Sync(), successor.Close()); err != nil {
		return err
	}
	name := ""
	for number := 1; name == "" || s.has(name); number++ {
		name = fmt.Sprintf("%s.%s-%d", InUse, unfit.Cause, number)
	}
	if err := s.rename(InUse, name); err != nil {
		return err
	}
	s.options.Logger.Warn("the store is set aside, and the other copies refill this node; if there are none, restore a backup or run `triplemesh recover`",
		"because", unfit, "folder", s.path(name))
	return s.rename(successorName, InUse)
}

// carryOver leaves behind the queued writes of a rolled-back store. It cannot know which of them it has delivered since.
func (s *Shelf) carryOver(cause shard.Cause, to *store.Store) (err error) {
	from, err := s.open(InUse, true)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	if err := shard.Bequeath(from, to); err != nil {
		return err
	}
	if cause != shard.RolledBack {
		return outbox.Copy(from, to)
	}
	queued, err := outbox.Count(from)
	if queued > 0 {
		s.options.Logger.Warn("the writes queued by --ack local in the old store are not sent, since they may have been after its backup was made", "writes", queued)
	}
	return err
}

func (s *Shelf) rename(from, to string) error {
	if err := s.options.FS.Rename(s.path(from), s.path(to)); err != nil {
		return err
	}
	return s.syncFolder(s.options.Dir)
}

func (s *Shelf) syncFolder(path string) error {
	folder, err := s.options.FS.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// list returns, in order, the folders of the stores that were set aside for some causes.
func (s *Shelf) list(of ...shard.Cause) ([]string, error) {
	names, err := s.options.FS.List(s.options.Dir)
	slices.Sort(names)
	return slices.DeleteFunc(names, func(name string) bool {
		return !slices.ContainsFunc(of, func(cause shard.Cause) bool { return strings.HasPrefix(name, InUse+"."+string(cause)+"-") })
	}), err
}

// SetAside returns the folders of all the stores that have been set aside.
func (s *Shelf) SetAside() ([]string, error) { return s.list(causes...) }
