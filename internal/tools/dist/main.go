// Command dist builds what a release is made of: an archive for each platform, a
// Debian package for each Linux, a container image, and their checksums. Run it at the root of the
// repository.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func main() {
	out := flag.String("out", "dist", "the `folder` to write to")
	platforms := flag.String("platforms", "", "OS/ARCH pairs, with spaces between them")
	version := flag.String("version", "", "the version, such as v1.2.3 (default: what Go derives from the tag or commit)")
	flag.Parse()
	if err := run(*out, strings.Fields(*platforms), *version); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(out string, names []string, version string) error {
	platforms, err := parsePlatforms(names)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "triplemesh-dist-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	r, err := newRelease(scratch, version)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums strings.Builder
	save := func(name string, content []byte) error {
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(content), name)
		fmt.Println(filepath.Join(out, name))
		return os.WriteFile(filepath.Join(out, name), content, 0o644)
	}
	for _, p := range platforms {
		packages, err := r.packages(p)
		if err != nil {
			return fmt.Errorf("%s/%s: %w", p.os, p.arch, err)
		}
		for _, name := range slices.Sorted(maps.Keys(packages)) {
			if err := save(name, packages[name]); err != nil {
				return err
			}
		}
	}
	if len(r.images) > 0 {
		image, err := r.imageArchive()
		if err == nil {
			err = save("triplemesh_"+r.version+"_image.tar", image)
		}
		if err != nil {
			return fmt.Errorf("the container image: %w", err)
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), []byte(sums.String()), 0o644)
}

type platform struct{ os, arch string }

func parsePlatforms(names []string) ([]platform, error) {
	if len(names) == 0 {
		return nil, errors.New("name at least one platform, such as linux/amd64")
	}
	var platforms []platform
	for _, name := range names {
		system, arch, _ := strings.Cut(name, "/")
		if !slices.Contains([]string{"linux", "darwin", "windows"}, system) || !slices.Contains([]string{"amd64", "arm64"}, arch) {
			return nil, fmt.Errorf("%q is not a platform: join linux, darwin or windows to amd64 or arm64, as in linux/amd64", name)
		}
		platforms = append(platforms, platform{system, arch})
	}
	return platforms, nil
}
