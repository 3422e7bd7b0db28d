package main

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	configFile    = "config.toml"
	prefixesTable = "prefixes"
)

// origin says where a flag got its value. A later origin overrides an earlier one.
type origin int

const (
	fromDefault origin = iota
	fromConfig
	fromEnvironment
	fromCommandLine
)

// settings fills in flags from the environment and from DIR/config.toml.
type settings struct {
	// dataDir is empty for a verb that has none.
	dataDir string
	origins map[string]origin
	// prefixes are the common ones and the user's own.
	prefixes map[string]string
}

func (s *settings) load(verb *cobra.Command) error {
	flags := verb.Flags()
	s.origins, s.prefixes = map[string]origin{}, rdfio.CommonPrefixes()
	flags.Visit(func(flag *pflag.Flag) { s.origins[flag.Name] = fromCommandLine })
	if err := s.readEnvironment(flags); err != nil {
		return err
	}
	if data := flags.Lookup("data"); data != nil && data.Value.String() != "" {
		s.dataDir = data.Value.String()
		return s.readConfig(verb, filepath.Join(s.dataDir, configFile))
	}
	return nil
}

func (s *settings) readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		name := "TRIPLEMESH_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := os.Getenv(name)
		if err != nil || value == "" || flag.Name == "help" || flag.Name == "version" {
			return
		}
		if cause := s.fill(flags, flag.Name, []string{value}, fromEnvironment); cause != nil {
			err = usagef("%s: %w", name, cause)
		}
	})
	return err
}

// fill sets a flag, unless it has been set.
func (s *settings) fill(flags *pflag.FlagSet, name string, values []string, from origin) error {
	if s.origins[name] != fromDefault {
		return nil
	}
	s.origins[name] = from
	for _, value := range values {
		if err := flags.Set(name, value); err != nil {
			return err
		}
	}
	return nil
}

func (s *settings) readConfig(verb *cobra.Command, path string) error {
	if info, err := os.Stat(s.dataDir); err == nil && !info.IsDir() {
		return usagef("--data needs a folder, and %s is a file", s.dataDir)
	}
	raw, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	text, err := rdfio.DecodeText(raw)
	if err != nil {
		return usagef("%s: %w", path, err)
	}
	var config map[string]any
	if err := toml.Unmarshal([]byte(text), &config); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, column := syntax.Position()
			return usagef("%s:%d:%d: %w", path, line, column, err)
		}
		return usagef("%s: %w", path, err)
	}
	if err := checkConfig(verb.Root(), config); err != nil {
		return usagef("%s: %w", path, err)
	}
	if err := s.applyConfig(verb, config); err != nil {
		return usagef("%s: %w", path, err)
	}
	return nil
}

// checkConfig refuses names that mean nothing to any verb, since they are misspellings.
func checkConfig(root *cobra.Command, config map[string]any) error {
	verbs := root.Commands()
	for _, key := range slices.Sorted(maps.Keys(config)) {
		table, isTable := config[key].(map[string]any)
		if !isTable {
			if !slices.ContainsFunc(verbs, func(v *cobra.Command) bool { return v.Flags().Lookup(key) != nil }) {
				return fmt.Errorf("no verb has a flag --%s", key)
			}
			continue
		}
		if key == prefixesTable {
			continue
		}
		i := slices.IndexFunc(verbs, func(v *cobra.Command) bool { return v.Name() == key })
		if i < 0 {
			return fmt.Errorf("[%s] is neither a verb nor [%s]", key, prefixesTable)
		}
		for name := range table {
			if verbs[i].Flags().Lookup(name) == nil {
				return fmt.Errorf("%s has no flag --%s", key, name)
			}
		}
	}
	return nil
}

// applyConfig takes the verb's own table first, then the keys at the top.
func (s *settings) applyConfig(verb *cobra.Command, config map[string]any) error {
	own, _ := config[verb.Name()].(map[string]any)
	for _, table := range []map[string]any{own, config} {
		for name, value := range table {
			if _, isTable := value.(map[string]any); isTable || name == "data" || verb.Flags().Lookup(name) == nil {
				continue
			}
			if err := s.fill(verb.Flags(), name, spellings(value), fromConfig); err != nil {
				return err
			}
		}
	}
	prefixes, _ := config[prefixesTable].(map[string]any)
	for name, value := range prefixes {
		iri := fmt.Sprint(value)
		if err := rdf.IRI(iri).Validate(); err != nil {
			return fmt.Errorf("the prefix %s stands for %q, which %w", name, iri, err)
		}
		s.prefixes[name] = iri
	}
	return nil
}

// spellings returns a TOML value as it would be typed, once for each item of an array.
func spellings(value any) []string {
	items, isArray := value.([]any)
	if !isArray {
		items = []any{value}
	}
	spelled := make([]string, len(items))
	for i, item := range items {
		spelled[i] = fmt.Sprint(item)
	}
	return spelled
}

// defaultDataDir lies in the user's data folder. It is empty for a user with no home.
func defaultDataDir() string {
	base := os.Getenv("XDG_DATA_HOME")
	if base == "" && runtime.GOOS == "windows" {
		base = os.Getenv("LocalAppData")
	}
	if base == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return ""
		}
		base = filepath.Join(home, ".local", "share")
		if runtime.GOOS == "darwin" {
			base = filepath.Join(home, "Library", "Application Support")
		}
	}
	return filepath.Join(base, "triplemesh")
}
