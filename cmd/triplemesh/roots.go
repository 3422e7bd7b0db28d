package main

// The container image has no certificate authorities but these. Where the system has its own, they are not used.
import _ "golang.org/x/crypto/x509roots/fallback"
