package shelf

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// What can be read of a damaged store is copied to a store within its folder. The list of
// the files that could not be read in full is written last, and so says that the copy is whole.
const (
	salvageName    = "salvaged"
	unreadableName = "UNREADABLE.json"
)

// spentName marks a store that a recovery has taken in.
const spentName = "RECOVERED.txt"

// remains is a set-aside store that is open.
type remains struct {
	store      *store.Store
	unreadable []string
}

// Names implements shard.Shelf.
func (s *Shelf) Names() ([]string, error) {
	names, err := s.list(shard.RolledBack, shard.Damaged)
	return slices.DeleteFunc(names, func(name string) bool { return s.has(s.options.FS.PathJoin(name, spentName)) }), err
}

// Spend implements shard.Shelf.
func (s *Shelf) Spend(name string) error {
	return s.writeFile(name, spentName, []byte("`triplemesh recover` has taken this store in, and does not read it again while this file is here."))
}

// Open implements shard.Shelf.
func (s *Shelf) Open(name string) (*store.Store, []string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.remains[name] == nil {
		r, err := s.openRemains(name)
		if err != nil {
			return nil, nil, err
		}
		s.remains[name] = r
	}
	return s.remains[name].store, s.remains[name].unreadable, nil
}

func (s *Shelf) openRemains(name string) (*remains, error) {
	whole, err := s.open(name, true)
	if err == nil {
		err = whole.Scrub(context.Background(), func(int64) error { return nil })
		if err == nil {
			return &remains{store: whole}, nil
		}
		err = errors.Join(err, whole.Close())
	}
	if !errors.Is(err, store.ErrDamaged) {
		return nil, err
	}
	r, copied := &remains{}, s.options.FS.PathJoin(name, salvageName)
	err = s.readJSON(copied, unreadableName, &r.unreadable)
	if errors.Is(err, fs.ErrNotExist) {
		r.unreadable, err = s.salvage(name, copied)
	}
	if err == nil {
		r.store, err = s.open(copied, true)
	}
	return r, err
}

func (s *Shelf) salvage(from, to string) (unreadable []string, err error) {
	if err := s.options.FS.RemoveAll(s.path(to)); err != nil {
		return nil, err
	}
	copied, err := s.open(to, false)
	if err != nil {
		return nil, err
	}
	source := s.options
	source.Dir = s.path(from)
	salvaged, err := store.Salvage(source, copied)
	if err := errors.Join(err, copied.Close()); err != nil {
		return nil, err
	}
	// The store did not open whole, so it vouches for nothing even if every entry was found.
	unreadable = salvaged.Skipped
	if len(unreadable) == 0 {
		unreadable = []string{"its list of files"}
	}
	list, err := json.Marshal(unreadable)
	if err != nil {
		return nil, err
	}
	return unreadable, s.writeFile(to, unreadableName, list)
}

// Close closes the set-aside stores that have been opened. Nothing may be reading them.
func (s *Shelf) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.remains {
		err = errors.Join(err, r.store.Close())
	}
	clear(s.remains)
	return err
}
