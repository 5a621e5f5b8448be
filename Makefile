GOLANGCI_LINT := v2.15.0
NFPM := v2.45.2
# Debian puts nutcracker here.
export PATH := $(PATH):/usr/sbin

.PHONY: build run test test-clients test-servers test-redis8 bench soak lint dist

build:
	go build -o bin/luagate ./cmd/luagate

# Pass flags as in: make run ARGS="--upstream 127.0.0.1:6379"
run: build
	scripts/need redis-server redis-cli
	bin/luagate $(ARGS)

# The race detector needs a C compiler. make lint runs vet.
test:
	scripts/need redis-server redis-cli nutcracker gcc
	go test -race -vet off -timeout 12m ./...

test-clients: integration/clients/node_modules
	scripts/need chromium promtool
	go test -count 1 -tags clients ./integration/clients

# The tests of clusters are among those of backends.
test-servers:
	scripts/need redis-cli nutcracker
	scripts/servers
	for server in valkey redict; do \
		PATH="$(CURDIR)/bin/$$server:$$PATH" go test -count 1 -tags servers \
			$(addprefix ./integration/,conformance atomicity propagation backends versions) || exit; \
	done
	$(if $(shell command -v micromamba),$(MAKE) test-redis8,@echo "Not tested on Redis 8: make test-redis8 needs micromamba.")

# Debian has no server with TTLs on hash fields, or with the commands of Redis 8.
test-redis8: bin/redis8
	PATH="$(CURDIR)/bin/redis8/bin:$$PATH" go test -count 1 ./integration/versions ./integration/propagation

bin/redis8:
	micromamba create -q -y -p $(CURDIR)/$@ -c conda-forge redis-server=8.8

bench: integration/clients/node_modules
	scripts/need redis-benchmark nutcracker
	go test -run '^$$' -bench . -benchtime 1x -timeout 1h ./benchmarks

soak:
	scripts/need redis-server
	go test -tags soak -run TestSoak -timeout 30m -v ./integration/operations

dist: bin/nfpm-$(NFPM)
	NFPM=$< scripts/dist

integration/clients/node_modules: integration/clients/package-lock.json
	scripts/need redis-server node npm
	cd integration/clients && npm ci
	touch $@

lint: bin/golangci-lint-$(GOLANGCI_LINT)
	go vet -tags clients,servers,soak ./...
	$< run ./...

bin/golangci-lint-$(GOLANGCI_LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT)
	mv bin/golangci-lint $@

bin/nfpm-$(NFPM):
	GOBIN=$(CURDIR)/bin go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM)
	mv bin/nfpm $@
