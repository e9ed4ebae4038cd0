export CGO_ENABLED := 0

GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := .cache/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
APIDIFF_VERSION := v0.0.0-20261211212107-2c960c75c82f
APIDIFF := .cache/apidiff-$(APIDIFF_VERSION)/apidiff
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
KAFKA_PACKAGES = $(shell go list -f '{{.ImportPath}} {{.TestImports}} {{.XTestImports}}' ./... | awk '/ .*kafkatest/ { print $$1 }')
RACE_PACKAGES := ./ingest ./sink ./cmd/streamopt/internal/daemon ./internal/kafka/kafkaconn ./problem ./cmd/streamopt/internal/monitor ./iterate
ARM64_PACKAGES := ./internal/numeric/kernel ./internal/numeric/linalg ./manifold ./problem ./online ./cmd/streamopt/internal/model ./iterate
VENV := .cache/venv

.PHONY: build test test-race test-kafka test-arm64 test-geometry bench bench-speed bench-shapes bench-kafka bench-group bench-completion lint lint-python check-api dist clean

build: ## bin/streamopt for this machine
	go build -o bin/streamopt ./cmd/streamopt

test: ## every test that needs only Go
	go test ./...

test-race: ## the concurrent packages under the race detector; needs a C compiler
	CGO_ENABLED=1 go test -race $(RACE_PACKAGES)

# One package at a time, because some tests restart the node that all share,
# and others launch three nodes of their own.
test-kafka: ## the tests that use a broker, against Apache Kafka; needs Java 17 and Maven
	go run ./scripts/withkafka go test -count=1 -p 1 -timeout 20m $(TEST_FLAGS) $(KAFKA_PACKAGES)

test-arm64: ## the mathematics on arm64, which has no assembly; needs qemu-user
	GOARCH=arm64 go test -exec qemu-aarch64 $(ARM64_PACKAGES)

test-geometry: build $(VENV)/installed ## the manifolds and the Karcher means against Pymanopt and pyRiemann
	$(VENV)/bin/python bench/peers/check_geometry.py bin/streamopt

bench: bench-speed bench-shapes bench-kafka ## the figures of docs/benchmarks.md; leave the machine alone for a quarter of an hour

bench-speed: build $(VENV)/installed ## the kernel, JSON, and whole runs beside scikit-learn, pyRiemann and GROUSE
	go test ./internal/numeric/kernel -run '^$$' -bench Gradient -benchtime 3s -cpu 1
	go test ./ingest -run '^$$' -bench 'Source/json-array|EncodingJSON' -benchmem -cpu 1
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(VENV)/bin/python bench/peers/speed.py bin/streamopt

bench-shapes: build $(VENV)/installed ## high ranks, narrow, moving and sparse streams, beside scikit-learn and gensim; needs GNU time
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(VENV)/bin/python bench/peers/shapes.py bin/streamopt race growth ablation
	go run ./scripts/withkafka $(VENV)/bin/python bench/peers/shapes.py bin/streamopt kafka

bench-completion: build $(VENV)/installed ## streaming completion beside tuned GROUSE and PETRELS; JESTER=FILE adds that data set
	$(VENV)/bin/python bench/peers/completion.py bin/streamopt $(if $(JESTER),--jester $(JESTER))

bench-kafka: build ## rate, latency and idle cost against Apache Kafka; needs 3 GB of temporary space
	go run ./scripts/withkafka go run ./bench/kafka

bench-group: build ## a consumer group's rate, takeover and costs against Apache Kafka; needs Linux and 6 GB of temporary space
	go run ./scripts/withkafka go run ./bench/kafka --group --repeats 3
	go test ./cmd/streamopt/internal/group -run '^$$' -bench Merge -benchtime 3x

lint: $(GOLANGCI_LINT) ## go vet and golangci-lint
	go vet ./...
	$(GOLANGCI_LINT) run

$(GOLANGCI_LINT):
	GOBIN=$(abspath $(@D)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

check-api: $(APIDIFF) ## the public Go packages against those of the release
	.ci/check-api $(APIDIFF)

$(APIDIFF):
	GOBIN=$(abspath $(@D)) go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

lint-python: $(VENV)/installed ## ruff on all Python, and mypy outside tests
	$(VENV)/bin/ruff check --cache-dir .cache/ruff $(shell git ls-files '*.py')
	git ls-files '*.py' ':!*test_*.py' ':!*_test.py' ':!*testdata/*' | \
		xargs -r $(VENV)/bin/mypy --cache-dir .cache/mypy --disallow-untyped-defs --ignore-missing-imports

$(VENV)/installed: .ci/requirements.txt
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --requirement $<
	touch $@

dist: ## static binaries and their checksums in dist/
	rm -rf dist
	for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; \
		GOOS=$$os GOARCH=$$arch go build -trimpath -ldflags='-s -w' -o dist/streamopt-$$os-$$arch ./cmd/streamopt || exit; \
	done
	cd dist && { sha256sum streamopt-* || shasum -a 256 streamopt-*; } > SHA256SUMS

clean: ## remove what the other targets made
	rm -rf bin dist .cache
