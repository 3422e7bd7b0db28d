package main

import (
	"bytes"
	"crypto/md5"
	_ "embed"
	"fmt"
	"strings"
)

var (
	//go:embed triplemesh.service
	unit []byte
	//go:embed triplemesh.env
	settings []byte
	//go:embed debian/postinst
	afterInstall []byte
	//go:embed debian/prerm
	beforeRemoval []byte
)

const controlFormat = `Package: triplemesh
Version: %s
Architecture: %s
Maintainer: The Triplemesh project
Installed-Size: %d
Depends: passwd
Section: database
Priority: optional
Description: peer-to-peer RDF database
 Triplemesh keeps one RDF dataset on many machines. Any node takes writes,
 answers SPARQL and delivers subscriptions for the whole swarm.
`

// deb returns a Debian package, as deb(5) lays it out.
func (r *release) deb(p platform, program []byte, documents []file) ([]byte, error) {
	files := append(below("usr/share/doc/triplemesh", documents),
		file{"usr/bin/triplemesh", 0o755, program},
		file{"usr/lib/systemd/system/triplemesh.service", 0o644, unit},
		file{"etc/triplemesh.env", 0o600, settings},
		file{"usr/share/bash-completion/completions/triplemesh", 0o644, r.completions["bash"]},
		file{"usr/share/zsh/vendor-completions/_triplemesh", 0o644, r.completions["zsh"]},
		file{"usr/share/fish/vendor_completions.d/triplemesh.fish", 0o644, r.completions["fish"]},
	)
	var sums []byte
	kibibytes := 0
	for _, f := range files {
		sums = fmt.Appendf(sums, "%x  %s\n", md5.Sum(f.content), f.name)
		kibibytes += (len(f.content) + 1023) / 1024
	}
	control, err := tarred([]file{
		{"control", 0o644, fmt.Appendf(nil, controlFormat, debianVersion(r.version), p.arch, kibibytes)},
		{"conffiles", 0o644, []byte("/etc/triplemesh.env\n")},
		{"md5sums", 0o644, sums},
		{"postinst", 0o755, afterInstall},
		{"prerm", 0o755, beforeRemoval},
	}, r.date)
	if err != nil {
		return nil, err
	}
	data, err := tarred(files, r.date)
	if err != nil {
		return nil, err
	}

	archive := bytes.NewBufferString("!<arch>\n")
	for _, member := range []file{{"debian-binary", 0o644, []byte("2.0\n")}, {"control.tar.gz", 0o644, control}, {"data.tar.gz", 0o644, data}} {
		fmt.Fprintf(archive, "%-16s%-12d%-6d%-6d%-8o%-10d`\n%s", member.name, r.date.Unix(), 0, 0, member.mode, len(member.content), member.content)
		if archive.Len()%2 == 1 {
			archive.WriteByte('\n')
		}
	}
	return archive.Bytes(), nil
}

// debianVersion spells a semantic version so that, to dpkg too, a pre-release comes before its release.
func debianVersion(version string) string {
	return strings.ReplaceAll(strings.Replace(version, "-", "~", 1), "-", ".")
}
