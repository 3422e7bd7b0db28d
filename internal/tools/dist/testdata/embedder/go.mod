module example.org/embedder

go 1.26.8

require github.com/triplemesh/triplemesh v0.0.0
