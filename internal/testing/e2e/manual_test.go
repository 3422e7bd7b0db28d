package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// examplePeople is the file people.ttl of the examples, and what their swarm holds at first.
const examplePeople = `@prefix : <https://example.org/> .
@prefix foaf: <http://xmlns.com/foaf/0.1/> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix schema: <https://schema.org/> .
@prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
:ada a foaf:Person ; foaf:name "Ada" ; schema:name "Ada" ; schema:birthDate "1995-12-10"^^xsd:date ; foaf:based_near :berlin .
:berlin rdfs:label "Berlin" .
`

// exampleOntology is their ontology.ttl.
const exampleOntology = `<http://xmlns.com/foaf/0.1/Person> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <http://xmlns.com/foaf/0.1/Agent> .`

// standIn takes the command's place on the PATH, and keeps the nodes of the examples to free ports on loopback.
const standIn = `#!/bin/sh
case $1 in node | swarm) set -- "$@" --api 127.0.0.1:0 ;; esac
TRIPLEMESH_LISTEN=/ip4/127.0.0.1/tcp/0 exec "$BINARY" "$@"
`

var (
	shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")
	// A command goes on past the end of a line within quotes, or after a backslash.
	shellCommand = regexp.MustCompile(`(?:'[^']*'|"(?:[^"\\]|\\.)*"|\\\n|#[^\n]*|[^\n])+`)
	usesSwarm    = regexp.MustCompile(`(?m)(^|\| )(triplemesh|tm|curl) `)
	// Examples that set up a host or a container, or build the sources, are left to make test-install and the like.
	needsMore    = regexp.MustCompile(`(?m)(^|\| |\{ )(sudo|make|go|docker|kubectl) |shared/data`)
	setsVariable = regexp.MustCompile(`^(export )?\w+=\S*$`)
	startsNode   = regexp.MustCompile(`^triplemesh (node|swarm)\b`)
	printsData   = regexp.MustCompile(`^(triplemesh|tm) (get|query) [^>|]*$`)
	commentTail  = regexp.MustCompile(`(\s+&)?(\s+#[^'"\n]*)?$`)
)

// Every sh block of the manual that uses a swarm is run, page by page. Each command must
// succeed, a get or a query must print something, and so must a comment that starts with "prints:".
func TestManualExamples(t *testing.T) {
	Need(t, "bash, curl and gzip", exec.Command("bash", "-ec", "curl --version; gzip --version"))
	root := Root(t)
	pages, _ := filepath.Glob(filepath.Join(root, "docs", "*.md")) // the pattern is well formed
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		commands := examplesOf(t, page)
		if len(commands) == 0 {
			if filepath.Base(page) == "README.md" {
				t.Error("the README has no examples")
			}
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			r := newPageReader(t)
			if !startsNode.MatchString(commands[0]) {
				r.try(`triplemesh swarm --nodes 3 --data "$XDG_DATA_HOME/triplemesh" people.ttl`)
			}
			for _, command := range commands {
				t.Log(command)
				r.try(command)
			}
		})
	}
}

func examplesOf(t *testing.T, page string) (commands []string) {
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	for _, block := range shellBlock.FindAllStringSubmatch(string(text), -1) {
		if usesSwarm.MatchString(block[1]) && !needsMore.MatchString(block[1]) {
			commands = append(commands, shellCommand.FindAllString(block[1], -1)...)
		}
	}
	return commands
}

// pageReader types the examples of one page.
type pageReader struct {
	t *testing.T
	// dir is the working folder, and home the first host's XDG_DATA_HOME.
	dir, home string
	// prelude is what the shell has been told so far.
	prelude string
	// api and token stand for the default address and for TOKEN.
	api, token  string
	subscribers []*Process
	// last is the output of the last command that has ended.
	last string
}

func newPageReader(t *testing.T) *pageReader {
	r := &pageReader{t: t, dir: t.TempDir(), home: t.TempDir()}
	writeFile(t, r.dir, "people.ttl", examplePeople)
	writeFile(t, r.dir, "ontology.ttl", exampleOntology)
	demo := filepath.Join("docs", "demo")
	if err := os.CopyFS(filepath.Join(r.dir, demo), os.DirFS(filepath.Join(Root(t), demo))); err != nil {
		t.Fatal(err)
	}
	if err := os.Chmod(writeFile(t, r.dir, "bin/triplemesh", standIn), 0o755); err != nil {
		t.Fatal(err)
	}
	r.prelude = fmt.Sprintf(`cd '%s'; PATH=$PWD/bin:$PATH; tm() { triplemesh "$@"; }`, r.dir)
	return r
}

func (r *pageReader) try(command string) {
	r.t.Helper()
	if want, expects := strings.CutPrefix(command, "# prints: "); expects {
		Eventually(r.t, func() bool { return strings.Contains(r.printed(), want) }, func() string { return "no " + want + " in " + r.printed() })
	}
	command = commentTail.ReplaceAllString(command, "")
	command = strings.NewReplacer("http://127.0.0.1:4748", r.api, " TOKEN", " "+r.token).Replace(command)
	switch {
	case strings.HasPrefix(command, "#"):
	case setsVariable.MatchString(command):
		r.prelude += "\n" + command
	case startsNode.MatchString(command):
		r.startNode(command)
	case strings.HasPrefix(command, "triplemesh subscribe "), strings.HasPrefix(command, "curl -N"):
		r.subscribers = append(r.subscribers, r.start("exec "+command, r.home))
		r.subscribers[len(r.subscribers)-1].Await("subscribed")
	default:
		result := r.start(command, r.home).Wait().Want(0)
		r.last = result.Stdout + result.Stderr
		if printsData.MatchString(command) && (len(result.Lines()) == 0 || result.Stdout == "0\n") {
			r.t.Errorf("nothing is found: %v", result)
		}
		if strings.HasPrefix(command, "triplemesh invite") {
			r.token = strings.TrimSpace(result.Stdout)
		}
	}
}

var apiLine = regexp.MustCompile(`api +(\S+)`)

// startNode gives every node but the first a host of its own.
func (r *pageReader) startNode(command string) {
	r.t.Helper()
	home := r.home
	if r.api != "" {
		home = r.t.TempDir()
	}
	node := r.start("exec "+command, home)
	node.Await("\njoin it ")
	if r.api == "" {
		r.api = apiLine.FindStringSubmatch(node.Stdout())[1]
		// Whatever host an example names, curl gets to this node and no further.
		writeFile(r.t, r.dir, ".curlrc", "fail-with-body\nconnect-to ::"+strings.TrimPrefix(r.api, "http://")+"\n")
	}
}

func (r *pageReader) start(command, home string) *Process {
	r.t.Helper()
	return Command{
		Program: "bash", Args: []string{"-e", "-o", "pipefail", "-c", r.prelude + "\n" + command},
		Env: []string{"BINARY=" + Binary(r.t), "XDG_DATA_HOME=" + home, "TMPDIR=" + r.dir, "CURL_HOME=" + r.dir, "no_proxy=*"},
	}.Start(r.t)
}

// printed returns the output of the last command, and of those that still run.
func (r *pageReader) printed() string {
	all := r.last
	for _, p := range r.subscribers {
		all += p.Stdout()
	}
	return all
}
