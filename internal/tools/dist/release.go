package main

import (
	"bytes"
	"debug/buildinfo"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/google/go-containerregistry/pkg/v1/mutate"
)

const mainPackage = "./cmd/triplemesh"

var (
	semanticVersion = regexp.MustCompile(`^v\d+\.\d+\.\d+([-+][0-9A-Za-z.+-]+)?$`)
	licenceFile     = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice)`)
)

// release is what the packages of all platforms have in common.
type release struct {
	scratch    string
	buildFlags []string
	// version has no leading v.
	version string
	// date is that of the commit, so that building it again gives the same bytes.
	date time.Time
	// completions holds a script for each shell.
	completions map[string][]byte
	manual      []file
	// images has one for each Linux that has been packaged.
	images []mutate.IndexAddendum
}

// newRelease builds the command for this machine, and asks it for its version and its completion scripts.
func newRelease(scratch, version string) (*release, error) {
	if version != "" && !semanticVersion.MatchString(version) {
		return nil, fmt.Errorf("the version %q is not of the form v1.2.3", version)
	}
	r := &release{
		scratch: scratch, date: time.Now(), completions: map[string][]byte{},
		buildFlags: []string{"-trimpath", "-buildvcs=auto", "-ldflags=-s -w -X github.com/triplemesh/triplemesh/internal/base/version.release=" + version},
	}
	native, err := r.build(platform{runtime.GOOS, runtime.GOARCH})
	if err != nil {
		return nil, err
	}
	info, err := buildinfo.ReadFile(native)
	if err != nil {
		return nil, err
	}
	if version == "" {
		version = info.Main.Version
	}
	if !semanticVersion.MatchString(version) {
		return nil, errors.New("these sources have no version: build in a git clone, or give one, as in make dist VERSION=v1.2.3")
	}
	r.version = version[1:]
	for _, setting := range info.Settings {
		if committed, err := time.Parse(time.RFC3339, setting.Value); setting.Key == "vcs.time" && err == nil {
			r.date = committed
		}
	}
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		r.completions[shell], err = output(exec.Command(native, "completion", shell))
		if err != nil {
			return nil, err
		}
	}
	r.manual, err = readTree(os.DirFS("."), "README.md", "docs")
	return r, err
}

// build returns the path of the command for a platform.
func (r *release) build(p platform) (string, error) {
	path := filepath.Join(r.scratch, p.os, p.arch, p.program())
	_, err := p.goTool(slices.Concat([]string{"build", "-o", path}, r.buildFlags, []string{mainPackage})...)
	return path, err
}

// packages returns a platform's archive, and its Debian package if it is a Linux, by their names. It adds the image of a Linux to the release.
func (r *release) packages(p platform) (map[string][]byte, error) {
	path, err := r.build(p)
	if err != nil {
		return nil, err
	}
	program, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	licences, err := p.licences()
	if err != nil {
		return nil, err
	}
	documents := append([]file{{"THIRD-PARTY-LICENCES", 0o644, licences}}, r.manual...)
	files := append([]file{{p.program(), 0o755, program}}, documents...)
	for shell, script := range r.completions {
		files = append(files, file{"completions/triplemesh." + strings.Replace(shell, "powershell", "ps1", 1), 0o644, script})
	}

	packages, name := map[string][]byte{}, fmt.Sprintf("triplemesh_%s_%s_%s", r.version, p.os, p.arch)
	if p.os == "linux" {
		files = append(files, file{"triplemesh.service", 0o644, unit}, file{"triplemesh.env", 0o600, settings})
		packages[name+".deb"], err = r.deb(p, program, documents)
		if err != nil {
			return nil, err
		}
		image, err := r.image(p, program, licences)
		if err != nil {
			return nil, err
		}
		r.images = append(r.images, image)
	}
	if p.os == "windows" {
		packages[name+".zip"], err = zipped(below(name, files), r.date)
	} else {
		packages[name+".tar.gz"], err = tarred(below(name, files), r.date)
	}
	return packages, err
}

func readTree(tree fs.FS, roots ...string) ([]file, error) {
	var files []file
	for _, root := range roots {
		err := fs.WalkDir(tree, root, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := fs.ReadFile(tree, path)
			files = append(files, file{path, 0o644, content})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

func (p platform) program() string {
	if p.os == "windows" {
		return "triplemesh.exe"
	}
	return "triplemesh"
}

// licences gathers the licences of Go and of the modules in the command, most of which ask to go with a binary.
func (p platform) licences() ([]byte, error) {
	listed, err := p.goTool("list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{else}}Go {{.Root}}{{end}}", mainPackage)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	for _, line := range slices.Compact(slices.Sorted(strings.Lines(string(listed)))) {
		module, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
		entries, err := os.ReadDir(dir)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if entry.IsDir() || !licenceFile.MatchString(entry.Name()) {
				continue
			}
			licence, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			if err != nil {
				return nil, err
			}
			fmt.Fprintf(&text, "==== %s: %s\n\n%s\n\n", module, entry.Name(), licence)
		}
	}
	return text.Bytes(), nil
}

func (p platform) goTool(args ...string) ([]byte, error) {
	command := exec.Command("go", args...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+p.os, "GOARCH="+p.arch)
	return output(command)
}

func output(command *exec.Cmd) ([]byte, error) {
	command.Stderr = os.Stderr
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w", command, err)
	}
	return out, nil
}
