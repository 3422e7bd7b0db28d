// Package console holds the files of the web console, which are served as they are
// written. They use only the public HTTP API. docs/console.md is the manual.
package console

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"path"
	"sync"
)

// Policy is the Content-Security-Policy of every file. It lets the page reach its own
// node alone, and makes the browser refuse to turn any string into markup or code.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// File is one file of the console.
type File struct {
	Content   []byte
	MediaType string
	ETag      string
}

//go:embed static
var static embed.FS

// mediaTypes stands in for package mime, whose answers depend on the host's settings.
var mediaTypes = map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

// Files returns the files by the paths of their URLs. The caller must not change them.
var Files = sync.OnceValue(func() map[string]File {
	files := map[string]File{}
	entries, _ := static.ReadDir("static") // what is embedded can be read
	for _, entry := range entries {
		content, _ := static.ReadFile("static/" + entry.Name())
		url, sum := "/console/"+entry.Name(), sha256.Sum256(content)
		if entry.Name() == "index.html" {
			url = "/"
		}
		files[url] = File{content, mediaTypes[path.Ext(entry.Name())], fmt.Sprintf(`"%x"`, sum[:12])}
	}
	return files
})
