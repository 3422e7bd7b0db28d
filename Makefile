# Everything is built without cgo, so that builds, tests and linters share one cache.
export CGO_ENABLED := 0

GO ?= go

.PHONY: build bench test lint proto demo clean
.PHONY: test-race test-race-e2e test-large test-mishaps seeds bench-scale planted chaos fuzz
.PHONY: test-reasoning bench-reasoning bench-reasoning-size test-subscriptions bench-subscriptions bench-search
.PHONY: test-net test-net-large dist surface keep-folder test-install

build:
	$(GO) build -o bin/triplemesh ./cmd/triplemesh

test:
	$(GO) test -timeout 15m ./...

# The race detector needs cgo, and so a C compiler. The tag saves compiling zstd's C.
test-race:
	CGO_ENABLED=1 $(GO) test -race -tags pebblegozstd -timeout 15m -run 'Concurrent|Example|Close' ./node

# The real-process suite, with the command built under the race detector. It fails on any report, even if every test passes. RUN picks tests.
RUN ?= .
RACES := $(CURDIR)/bin/races
test-race-e2e:
	rm -rf '$(RACES)' && mkdir -p '$(RACES)'
	TRIPLEMESH_RACE_REPORTS='$(RACES)' $(GO) test -count 1 -timeout 2h -run '$(RUN)' ./internal/testing/e2e; status=$$?; \
		if [ -n "$$(ls '$(RACES)')" ]; then cat '$(RACES)'/*; echo 'races were reported, in $(RACES)'; exit 1; fi; exit $$status

# Real data on real processes.
test-large:
	TRIPLEMESH_LARGE=1 $(GO) test -timeout 2h -v -run TestLarge ./internal/testing/e2e

# 1,000 simulated peers against their targets, and a client that finds every shard among 32 real nodes.
.PHONY: test-balance
test-balance:
	TRIPLEMESH_LARGE=1 $(GO) test -count 1 -p 1 -timeout 1h -v -run 'ThousandPeers|StrictClientAmong' ./internal/sim/experiment ./internal/testing/e2e

# Full disks and late restores on real processes, for minutes.
test-mishaps:
	TRIPLEMESH_LARGE=1 $(GO) test -count 1 -timeout 1h -v -run LongMishap ./internal/testing/e2e

# Also needs Debian's eye.
test-reasoning:
	TRIPLEMESH_LARGE=1 $(GO) test -count 1 -timeout 1h -v -run LongReasoning ./internal/testing/e2e

bench-reasoning:
	TRIPLEMESH_LARGE=1 $(GO) test -count 1 -timeout 1h -v -run ReasoningBenchmark ./internal/testing/e2e

bench-reasoning-size:
	TRIPLEMESH_LARGE=1 $(GO) test -count 1 -timeout 3h -v -run ReasoningAtSize ./internal/testing/e2e

test-subscriptions:
	TRIPLEMESH_LARGE=1 $(GO) test -count 1 -timeout 1h -v -run LongSubscription ./internal/testing/e2e

bench-subscriptions:
	TRIPLEMESH_LARGE=1 $(GO) test -count 1 -timeout 1h -v -run SubscriptionBenchmark ./internal/testing/e2e

FIRST ?= 1
SEEDS ?= 10000
seeds:
	$(GO) test -timeout 0 -v -run '^TestPromises$$' ./internal/sim/campaign -first $(FIRST) -seeds $(SEEDS)
	$(GO) test -timeout 0 -v -run UnderFaults ./internal/subscribe -first $(FIRST) -seeds $$(($(SEEDS) / 100 + 1))
	$(GO) test -timeout 0 -v -run 'DifferentHours|RandomLosses' ./internal/index/repair -seeds $$(($(SEEDS) / 50 + 8))

# The calls of a small write, in simulated swarms of each size.
SIZES ?= 16,32,64,128,256
bench-scale:
	$(GO) test -timeout 0 -v -run CallsOfAWriteAtEachSize ./internal/sim/campaign -sizes $(SIZES)

planted:
	$(GO) test -timeout 0 -v -run PlantedBugsAreCaught ./internal/sim/campaign -planted

# Real nodes behind NATs. It needs root, iproute2 and nftables, and the large runs also vde-switch and vde-wirefilter.
test-net:
	TRIPLEMESH_NETLAB=1 $(GO) test -count 1 -parallel 12 ./internal/testing/netlab

test-net-large:
	TRIPLEMESH_NETLAB=1 TRIPLEMESH_LARGE=1 $(GO) test -count 1 -timeout 1h -v -run TestLarge ./internal/testing/netlab

# Needs root, iproute2 and nftables. FAULTS picks some of the faults, such as FAULTS=clone,disk-limits.
CHAOS ?= 30m
chaos:
	TRIPLEMESH_CHAOS=$(CHAOS) TRIPLEMESH_CHAOS_FAULTS=$(FAULTS) $(GO) test -timeout 0 -v -run '^TestChaos$$' ./internal/testing/e2e

FUZZ ?= 30s
fuzz:
	grep -ro --include='*_test.go' '^func Fuzz[A-Za-z]*' . | while IFS=': ' read -r file _ name; do \
		$(GO) test -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZ) "$$(dirname $$file)" || exit; done

lint: bin/tools/golangci-lint
	bin/tools/golangci-lint run ./...

# Checks the console's JavaScript against its JSDoc types. Needs TypeScript, at the version in .ci/run.
.PHONY: typecheck
TSC ?= tsc
typecheck:
	$(TSC) -p internal/api/console

# Needs protoc. The generated files are committed.
proto: bin/tools/protoc-gen-go
	protoc --plugin=bin/tools/protoc-gen-go -I protocol --go_out=protocol --go_opt=paths=source_relative protocol/*.proto

demo: build
	sh docs/demo/run.sh bin/triplemesh

# Needs Linux, Virtuoso and the test data. BENCH takes flags, such as BENCH='-parts mixed,lubm'; BENCH=-h lists them.
bench: build
	$(GO) run ./internal/tools/bench $(BENCH)

bench-search: build
	$(GO) run ./internal/tools/bench -parts search-load,search $(BENCH)

# Without a VERSION, such as v1.2.3, it takes the one that Go derives from the tag or commit.
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
dist:
	rm -rf dist
	$(GO) run ./internal/tools/dist -platforms '$(PLATFORMS)' -version '$(VERSION)'

# Lists what a release offers, so that the tests fail once any of it is gone. RELEASE is its tag or commit.
surface:
	@test -n '$(RELEASE)' || { echo 'give the tag or commit, as in: make surface RELEASE=v1.2.3'; exit 2; }
	sources=$$(mktemp -d) && trap 'rm -rf "$$sources"' EXIT && git archive '$(RELEASE)' | tar -x -C "$$sources" && \
		$(GO) test -count 1 -run WriteTheList ./internal/testing/surface -release '$(RELEASE)' -sources "$$sources"

# Writes a data folder for later releases to open. FORMAT is the number of the present store format.
keep-folder:
	@test -n '$(FORMAT)' || { echo 'give the format, as in: make keep-folder FORMAT=3'; exit 2; }
	$(GO) test -count 1 -run FoldersOfEveryFormat ./node -keep-folder 'testdata/format$(FORMAT).zip'

# Slow, because a release is compiled apart from all else.
test-install:
	TRIPLEMESH_LARGE=1 $(GO) test -count 1 -timeout 30m -v ./internal/tools/dist

clean:
	rm -rf bin dist

bin/tools/golangci-lint: .tools/go.mod .tools/go.sum
	$(GO) build -C .tools -o ../$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

bin/tools/protoc-gen-go: .tools/go.mod .tools/go.sum
	$(GO) build -C .tools -o ../$@ google.golang.org/protobuf/cmd/protoc-gen-go
