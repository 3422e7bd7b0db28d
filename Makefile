# Everything is built without cgo, so that builds, tests and linters share one cache.
export CGO_ENABLED := 0

GO ?= go

.PHONY: build test lint proto demo clean

build:
	$(GO) build -o bin/triplemesh ./cmd/triplemesh

test:
	$(GO) test -timeout 15m ./...

lint: bin/tools/golangci-lint
	bin/tools/golangci-lint run ./...

# Needs protoc. The generated files are committed.
proto: bin/tools/protoc-gen-go
	protoc --plugin=bin/tools/protoc-gen-go -I protocol --go_out=protocol --go_opt=paths=source_relative protocol/*.proto

demo: build
	sh docs/demo/run.sh bin/triplemesh

clean:
	rm -rf bin

bin/tools/golangci-lint: .tools/go.mod .tools/go.sum
	$(GO) build -C .tools -o ../$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

bin/tools/protoc-gen-go: .tools/go.mod .tools/go.sum
	$(GO) build -C .tools -o ../$@ google.golang.org/protobuf/cmd/protoc-gen-go
