package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/validate"
	"go.yaml.in/yaml/v3"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

const sharedToken = "0123456789abcdef0123456789abcdef"

// container is what an orchestrator would start.
type container struct {
	host      string
	args, env []string
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func composed(t *testing.T) (containers []container) {
	var compose struct {
		Services map[string]struct {
			Command     []string
			Environment map[string]string
		}
	}
	if err := yaml.Unmarshal(must(os.ReadFile("docs/containers/compose.yaml"))(t), &compose); err != nil {
		t.Fatal(err)
	}
	for name, service := range compose.Services {
		c := container{host: name, args: service.Command}
		for key, value := range service.Environment {
			c.env = append(c.env, key+"="+os.Expand(value, func(string) string { return sharedToken }))
		}
		containers = append(containers, c)
	}
	return containers
}

func statefulSet(t *testing.T) (pods []container) {
	for documents := yaml.NewDecoder(bytes.NewReader(must(os.ReadFile("docs/containers/statefulset.yaml"))(t))); ; {
		var set struct {
			Metadata struct{ Name string }
			Spec     struct {
				ServiceName string `yaml:"serviceName"`
				Replicas    int
				Template    struct {
					Spec struct {
						Containers []struct {
							Args []string
							Env  []struct{ Name, Value string }
						}
					}
				}
			}
		}
		if err := documents.Decode(&set); errors.Is(err, io.EOF) {
			return pods
		} else if err != nil {
			t.Fatal(err)
		}
		for i := range set.Spec.Replicas {
			name, template := fmt.Sprint(set.Metadata.Name, "-", i), set.Spec.Template.Spec.Containers[0]
			pod := container{host: name + "." + set.Spec.ServiceName}
			for _, arg := range template.Args {
				pod.args = append(pod.args, strings.ReplaceAll(arg, "$(POD)", name))
			}
			for _, variable := range template.Env {
				pod.env = append(pod.env, variable.Name+"="+map[string]string{"POD": name, "TRIPLEMESH_OWN_TOKEN": sharedToken}[variable.Name]+variable.Value)
			}
			pods = append(pods, pod)
		}
	}
}

func testImage(t *testing.T, out, scripts string) {
	e2e.Need(t, "root and iproute2", exec.Command("unshare", "--mount", "--net", "ip", "-V"))
	folder := t.TempDir()
	shell(t, folder, `tar -xf "$1"/triplemesh_*_image.tar`, []string{out})
	top := must(layout.ImageIndexFromPath(folder))(t)
	if err := validate.Index(top); err != nil {
		t.Fatal(err)
	}
	platforms := must(top.ImageIndex(must(top.IndexManifest())(t).Manifests[0].Digest))(t)
	image := must(platforms.Image(must(platforms.IndexManifest())(t).Manifests[0].Digest))(t)
	config, files := must(image.ConfigFile())(t).Config, filepath.Join(folder, "files.tar")
	if err := os.WriteFile(files, must(io.ReadAll(mutate.Extract(image)))(t), 0o644); err != nil {
		t.Fatal(err)
	}
	for name, containers := range map[string][]container{"compose": composed(t), "kubernetes": statefulSet(t)} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			for _, c := range containers {
				// One word a line, as the script reads them.
				words := map[string][]string{".env": append(c.env, config.Env...), ".run": append(config.Entrypoint, c.args...), ".check": config.Healthcheck.Test[1:]}
				for ending, lines := range words {
					if err := os.WriteFile(filepath.Join(dir, c.host+ending), []byte(strings.Join(lines, "\n")+"\n"), 0o644); err != nil {
						t.Fatal(err)
					}
				}
			}
			shell(t, dir, `unshare --mount --net --pid --fork --mount-proc bash -eu "$1/containers.sh" "$2" "$3"`, []string{scripts, files, config.User},
				"3 containers are healthy, with 1 triple", "under new addresses, 3 containers are healthy, with 1 triple")
		})
	}
}
