package e2e

import (
	"path/filepath"
	"testing"
)

func TestTheCommandLineSendsContextsAlong(t *testing.T) {
	n, dir := Found(t), t.TempDir()
	file := func(name, content string) string {
		writeFile(t, dir, name, content)
		return filepath.Join(dir, name)
	}
	naming := func(context string) string { return `{"@context": "` + context + `", "@id": "a:s", "p": "x"}` }
	stores := func(object string, predicate string, args ...string) {
		t.Helper()
		n.Run("put", args...).Want(0, "stored 1 quad")
		n.Run("get", "_", "_", "_").WantLines("<a:s> <" + predicate + "> " + object + " .")
		n.Run("delete", "--all", "_", "_", "_").Want(0)
	}

	file("shared/outer one.jsonld", `{"@context": ["inner.jsonld"]}`)
	file("shared/inner.jsonld", `{"@context": {"p": "a:beside"}, "@id": "a:not", "a:sent": "along"}`)
	beside := file("data/beside.json", naming("../shared/outer%20one.jsonld"))
	stores(`"x"`, "a:beside", beside)
	stores(`"x"`, "a:beside", "--base", "https://e.test/a/b", beside)
	stores(`"x"`, "a:beside", filepath.Dir(beside))

	remote, given := file("remote.jsonld", naming("https://c.test/?v=1")), file("a=b.jsonld", `{"@context": {"p": "a:given", "@language": "ar", "@direction": "rtl"}}`)
	n.Run("put", remote).Want(2, "remote.jsonld:1:14", "--context 'https://c.test/?v=1=FILE'", "--allow-url", "write it into the document")
	stores(`"x"@ar--rtl`, "a:given", "--context", "https://c.test/?v=1="+given, remote)
	stores(`"x"@ar`, "a:given", "--direction", "ignore", "--context", "../shared/outer%20one.jsonld="+given, beside)
	stores(`"x"`, "a:beside", "--context", "https://c.test/?v=1="+filepath.Join(dir, "shared/outer one.jsonld"), remote)
	n.Run("publish", "--context", "https://c.test/?v=1="+given, remote).Want(0, "published 1 quad")
	n.Run("delete", "--all", "_", "_", "_").Want(0)

	plain := file("plain/rows.json", `[{"id": "a:s", "p": "x", "other": 1}]`)
	start := file("plain/context.json", `{"id": "@id", "p": "a:start"}`)
	n.Run("put", plain).Want(2, "plain JSON", "--context FILE")
	stores(`"x"`, "a:start", "--context", start, filepath.Dir(plain))
	n.Run("put", "--context", start, plain).Want(0, `rows.json:1:26: the key "other" is ignored`)

	file("notes.txt", "not a context")
	n.Run("put", file("notes.jsonld", naming("notes.txt"))).Want(2, "cannot use the context beside", "notes.txt:1:2: malformed JSON")
	n.Run("put", file("lost.jsonld", naming("none.jsonld"))).Want(2, "keep it beside the document")
	n.Run("put", "--context", "https://c.test/="+filepath.Join(dir, "none"), remote).Want(2, "--context", "no such file")
	n.Run("put", "--context", "https://c.test/="+start, remote).Want(2, `context.json:1:1: it is not an object with a "@context"`)
}
