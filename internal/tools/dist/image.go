package main

import (
	"archive/tar"
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

const (
	// imageUser is the ID that images without a system of their own commonly run as.
	imageUser    = 65532
	imageProgram = "/triplemesh"
)

var imageConfig = v1.Config{
	User:         "65532:65532",
	Entrypoint:   []string{imageProgram},
	Cmd:          []string{"node", "--api", "0.0.0.0:4748"},
	Env:          []string{"TRIPLEMESH_DATA=/data", "PATH=/"},
	Volumes:      map[string]struct{}{"/data": {}},
	ExposedPorts: map[string]struct{}{"4747/tcp": {}, "4747/udp": {}, "4748/tcp": {}},
	// The query reads no shard, so an outage of other nodes does not have this one restarted.
	Healthcheck: &v1.HealthConfig{
		Test: []string{"CMD", imageProgram, "query", "ASK {}"}, Interval: 30 * time.Second, Timeout: 10 * time.Second, StartPeriod: time.Minute, Retries: 3,
	},
}

// image returns the container image for a Linux: the command, its licences, and the folders that it writes to.
func (r *release) image(p platform, program, licences []byte) (mutate.IndexAddendum, error) {
	files, err := tarOf([]file{
		{imageProgram[1:], 0o755, program}, {"THIRD-PARTY-LICENCES", 0o644, licences}, {"data/", 0o700, nil}, {"tmp/", 0o700, nil},
	}, r.date, func(header *tar.Header) {
		if header.Name == "data/" || header.Name == "tmp/" {
			header.Uid, header.Gid, header.Uname, header.Gname = imageUser, imageUser, "", ""
		}
	})
	if err != nil {
		return mutate.IndexAddendum{}, err
	}
	layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files)), nil }, tarball.WithMediaType(types.OCILayer))
	if err != nil {
		return mutate.IndexAddendum{}, err
	}
	config := &v1.ConfigFile{OS: p.os, Architecture: p.arch, Created: v1.Time{Time: r.date}, Config: imageConfig, RootFS: v1.RootFS{Type: "layers"}}
	config.Config.Labels = map[string]string{"org.opencontainers.image.title": "triplemesh", "org.opencontainers.image.version": r.version}
	image, err := mutate.ConfigFile(mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON), config)
	if err == nil {
		image, err = mutate.AppendLayers(image, layer)
	}
	return mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: config.Platform()}}, err
}

// imageArchive returns the images so far as one, in a tar file of the OCI image layout.
func (r *release) imageArchive() ([]byte, error) {
	dir := filepath.Join(r.scratch, "image")
	folder, err := layout.Write(dir, empty.Index)
	if err != nil {
		return nil, err
	}
	names := map[string]string{"org.opencontainers.image.ref.name": imageTag(r.version), "io.containerd.image.name": "localhost/triplemesh:" + imageTag(r.version)}
	if err := folder.AppendIndex(mutate.AppendManifests(empty.Index, r.images...), layout.WithAnnotations(names)); err != nil {
		return nil, err
	}
	files, err := readTree(os.DirFS(dir), ".")
	if err != nil {
		return nil, err
	}
	return tarOf(files, r.date, nil)
}

// imageTag spells a semantic version without the plus sign, which no tag may have.
func imageTag(version string) string { return strings.ReplaceAll(version, "+", "_") }
