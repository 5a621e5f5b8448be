GOLANGCI_LINT := v2.15.0
# Debian puts nutcracker here.
export PATH := $(PATH):/usr/sbin

.PHONY: build run test lint

build:
	go build -o bin/luagate ./cmd/luagate

# Pass flags as in: make run ARGS="--upstream 127.0.0.1:6379"
run: build
	scripts/need redis-server redis-cli
	bin/luagate $(ARGS)

# The race detector needs a C compiler.
test:
	scripts/need redis-server redis-cli nutcracker gcc
	go test -race -timeout 12m ./...

lint: bin/golangci-lint-$(GOLANGCI_LINT)
	go vet ./...
	$< run ./...

bin/golangci-lint-$(GOLANGCI_LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT)
	mv bin/golangci-lint $@
