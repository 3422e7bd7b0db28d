package bootstrap

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	identityFile    = "identity.key"
	stateFile       = "swarm.json"
	membersFile     = "members.json"
	revocationsFile = "revocations.json"
	clientsFile     = "clients.json"
	// format is the version of all these files.
	format = 1
)

// folder is a node's data folder. The empty one holds nothing and keeps nothing.
type folder string

// state is what a node remembers of itself and its swarm.
type state struct {
	Format int `json:"format"`
	// Settings is nil until the node has founded or joined a swarm.
	Settings  *storedSettings `json:"settings,omitempty"`
	Role      member.Role     `json:"role,omitempty"`
	Capacity  float64         `json:"capacity,omitempty"`
	Name      string          `json:"name,omitempty"`
	Site      string          `json:"site,omitempty"`
	Listen    []listener      `json:"listen,omitempty"`
	Bootstrap []string        `json:"bootstrap,omitempty"`
	Announce  []string        `json:"announce,omitempty"`
	// Invited means that the node was given an invite, so it must not found a swarm.
	Invited bool `json:"invited,omitempty"`
	// Pass is the grants that admit it to a private swarm.
	Pass []*protocol.Signed `json:"pass,omitempty"`
	// Start rises with each run, whatever the clock does.
	Start uint64 `json:"start,omitempty"`
	// Level is the swarm's, as last heard. The first release drops it when it runs.
	Level level.Level `json:"level,omitempty"`
}

func (s *state) pass() *protocol.Pass { return &protocol.Pass{Grants: s.Pass} }

// storedSettings gives the swarm's settings one form on the wire and on disk.
type storedSettings struct{ *protocol.Settings }

func (s *storedSettings) MarshalJSON() ([]byte, error) {
	return protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(s.Settings)
}

func (s *storedSettings) UnmarshalJSON(data []byte) error {
	s.Settings = new(protocol.Settings)
	return protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, s.Settings)
}

func (s *storedSettings) settings() member.Settings {
	return member.Settings{
		Swarm: s.Swarm, Open: s.Open, Replicas: int(s.Replicas), Bucket: int(s.Bucket), Balance: s.Balance,
		RepairAfter: time.Duration(s.RepairAfterNanos), Founder: s.Founder, FounderIncarnation: s.FounderIncarnation,
	}
}

func settingsMessage(s member.Settings) *protocol.Settings {
	return &protocol.Settings{
		Swarm: s.Swarm, Open: s.Open, Replicas: uint32(s.Replicas), Bucket: uint64(s.Bucket), Balance: s.Balance,
		RepairAfterNanos: int64(s.RepairAfter), Founder: s.Founder, FounderIncarnation: s.FounderIncarnation,
	}
}

func (f folder) loadState() (*state, error) {
	data, found, err := f.read(stateFile)
	if err != nil {
		return nil, err
	}
	if !found {
		// Founding here would give an old member's data to a new swarm.
		if _, wasMember, _ := f.read(membersFile); wasMember {
			return nil, f.damaged(stateFile, fs.ErrNotExist)
		}
		return &state{Format: format}, nil
	}
	s := new(state)
	err = json.Unmarshal(data, s)
	switch {
	case s.Format > format:
		return nil, fmt.Errorf("%s has format %d, and this version reads only up to %d: upgrade triplemesh",
			f.path(stateFile), s.Format, format)
	case err != nil:
		return nil, f.damaged(stateFile, err)
	case s.Format < 1, s.Settings != nil && !validSwarmName(s.Settings.Swarm):
		return nil, f.damaged(stateFile, errors.New("it lacks a format or the swarm's name"))
	}
	return s, nil
}

func (f folder) saveState(s *state) error {
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return fmt.Errorf("encode %s: %w", stateFile, err)
	}
	return f.write(stateFile, append(data, '\n'))
}

// identity returns the node's key, making one for a node that is in no swarm yet.
func (f folder) identity(s *state) (crypto.PrivKey, error) {
	data, found, err := f.read(identityFile)
	switch {
	case err != nil:
		return nil, err
	case found:
		key, err := crypto.UnmarshalPrivateKey(data)
		if err != nil {
			return nil, f.damaged(identityFile, err)
		}
		return key, nil
	case s.Settings != nil:
		return nil, f.damaged(identityFile, fs.ErrNotExist)
	}
	key, _, err := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	if err == nil {
		data, err = crypto.MarshalPrivateKey(key)
	}
	if err != nil {
		return nil, fmt.Errorf("make an identity: %w", err)
	}
	return key, f.write(identityFile, data)
}

func (f folder) loadMembers(table *member.Table) error {
	data, found, err := f.read(membersFile)
	if err != nil || !found {
		return err
	}
	var list protocol.MemberList
	err = (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, &list)
	if err == nil {
		err = table.Merge(&list)
	}
	if err != nil {
		return fmt.Errorf("%s is damaged (%w): delete it, and start with --bootstrap and a member's address",
			f.path(membersFile), err)
	}
	return nil
}

func (f folder) loadRevocations(ledger *admit.Ledger) error {
	data, found, err := f.read(revocationsFile)
	if err != nil || !found {
		return err
	}
	var revocations protocol.Revocations
	err = (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, &revocations)
	if err == nil {
		err = ledger.Load(&revocations)
	}
	if err != nil {
		return fmt.Errorf("%s is damaged (%w): copy it from another member", f.path(revocationsFile), err)
	}
	return nil
}

func (f folder) saveRevocations(ledger *admit.Ledger) error {
	data, err := protojson.MarshalOptions{Multiline: true}.Marshal(ledger.Save())
	if err != nil {
		return fmt.Errorf("encode %s: %w", revocationsFile, err)
	}
	return f.write(revocationsFile, data)
}

// serving lists the members that are worth dialling.
func serving(table *member.Table) []*protocol.Sighting {
	return slices.DeleteFunc(table.Others().Sightings, func(s *protocol.Sighting) bool {
		return !member.Role(s.Heartbeat.Role).Serves()
	})
}

// lasting lists the members that are worth remembering.
func lasting(table *member.Table) []*protocol.Sighting {
	return slices.DeleteFunc(table.Others().Sightings, func(s *protocol.Sighting) bool {
		return member.Role(s.Heartbeat.Role) == member.Client
	})
}

func (f folder) saveMembers(table *member.Table) error {
	list := &protocol.MemberList{Sightings: lasting(table)}
	if _, err := os.Stat(f.path(membersFile)); len(list.Sightings) == 0 && err != nil {
		return nil // the file's presence means that the node has been in company
	}
	for _, sighting := range list.Sightings {
		sighting.Alive = false
	}
	data, err := protojson.MarshalOptions{UseProtoNames: true, Multiline: true}.Marshal(list)
	if err != nil {
		return fmt.Errorf("encode %s: %w", membersFile, err)
	}
	return f.write(membersFile, data)
}

func (f folder) path(name string) string { return filepath.Join(string(f), name) }

func (f folder) damaged(name string, cause error) error {
	return fmt.Errorf("%s is damaged or missing (%w): restore it from a backup, or join again with an empty --data folder",
		f.path(name), cause)
}

func (f folder) read(name string) (data []byte, found bool, err error) {
	if f == "" {
		return nil, false, nil
	}
	data, err = os.ReadFile(f.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, false, nil
	}
	return data, err == nil, err
}

// write replaces a file durably and atomically. Only its owner can read it.
func (f folder) write(name string, data []byte) error {
	if f == "" {
		return nil
	}
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return fmt.Errorf("make the data folder: %w", err)
	}
	draft := f.path(name + ".new")
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		_, err = file.Write(data)
		err = errors.Join(err, file.Sync(), file.Close())
	}
	if err == nil {
		err = os.Rename(draft, f.path(name))
	}
	if err == nil {
		err = f.sync()
	}
	if err != nil {
		return fmt.Errorf("save %s: %w", f.path(name), err)
	}
	return nil
}

func (f folder) sync() error {
	if runtime.GOOS == "windows" {
		return nil // a folder cannot be synced there
	}
	dir, err := os.Open(string(f))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
