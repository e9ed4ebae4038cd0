export CGO_ENABLED := 0

GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := .cache/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
KAFKA_PACKAGES = $(shell go list -f '{{.ImportPath}} {{.TestImports}} {{.XTestImports}}' ./... | awk '/ .*kafkatest/ { print $$1 }')

.PHONY: build test test-kafka lint dist clean

build: ## bin/streamopt for this machine
	go build -o bin/streamopt ./cmd/streamopt

test: ## every test that needs only Go
	go test ./...

# One package at a time, because some tests restart the node that all share.
test-kafka: ## the tests that use a broker, against Apache Kafka; needs Java 17 and Maven
	go run ./scripts/withkafka go test -count=1 -p 1 $(TEST_FLAGS) $(KAFKA_PACKAGES)

lint: $(GOLANGCI_LINT) ## go vet and golangci-lint
	go vet ./...
	$(GOLANGCI_LINT) run

$(GOLANGCI_LINT):
	GOBIN=$(abspath $(@D)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

dist: ## static binaries and their checksums in dist/
	rm -rf dist
	for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; \
		GOOS=$$os GOARCH=$$arch go build -trimpath -ldflags='-s -w' -o dist/streamopt-$$os-$$arch ./cmd/streamopt || exit; \
	done
	cd dist && { sha256sum streamopt-* || shasum -a 256 streamopt-*; } > SHA256SUMS

clean: ## remove what the other targets made
	rm -rf bin dist .cache
