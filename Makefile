# Everything is built as the caller. Root is taken, through sudo, only to install missing system
# packages and to enter a sandbox.

CARGO ?= cargo
CARGO_TARGET_DIR ?= target
export CARGO CARGO_TARGET_DIR DESTDIR PAMDIR FAMILY MANUAL

# The curve library's AVX-512 code is built only on request. It is chosen at run time, like its AVX2 code.
RELEASE = --release \
	--config "target.x86_64-unknown-linux-gnu.rustflags = ['--cfg', 'curve25519_dalek_backend=\"avx512\"']"

.PHONY: build demo test lint soak endurance bench fuzz install uninstall packages test-packages

# Two runs, because cargo merges features within one: the helper and the module must not get the
# parts of privo-core that only the daemons and `privo` need.
build:
	@scripts/setup build
	$(CARGO) build --locked $(RELEASE) -p privo-exec -p pam_privocracy
	$(CARGO) build --locked $(RELEASE) -p privo-cli -p privo-hostd -p privo-voterd -p privo-manual

demo:
	@scripts/setup build
	$(CARGO) build --locked -p privo-cli -p privo-exec -p privo-hostd -p privo-voterd
	"$(CARGO_TARGET_DIR)/debug/privo" demo

# `make test ONLY=pam` runs the tests whose names hold "pam".
test:
	@scripts/setup test
	$(CARGO) build --locked --workspace --all-targets
	$(CARGO) test --locked --workspace --no-fail-fast \
		--config "target.'cfg(unix)'.runner = ['$(CURDIR)/scripts/run-test']" $(ONLY)
ifeq ($(filter-out packages,$(ONLY)),)
	QUICK=yes scripts/packages "$(CARGO_TARGET_DIR)/debug" "$(CARGO_TARGET_DIR)/debug/packages"
	packaging/tests/contents "$(CARGO_TARGET_DIR)/debug/packages"
endif

# 10,000 elections in a row, on the programs that ship. `make endurance TALLY=open` is quicker.
TALLY ?= sealed
endurance: build
	@scripts/setup test
	PRIVO_TEST_PROGRAMS="$(abspath $(CARGO_TARGET_DIR))/release" $(CARGO) test --locked --workspace --test system \
		--config "target.'cfg(unix)'.runner = ['$(CURDIR)/scripts/run-test']" \
		-- --ignored --nocapture endurance::$(TALLY)

lint:
	@scripts/setup lint
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
	scripts/fuzz lint
	shellcheck -x .ci/run scripts/* packaging/*.sh packaging/*/*.*sh packaging/tests/* etc/notify/*
	scripts/check-dependencies

SIMULATE = $(CARGO) test --locked $(RELEASE) -p privo-core --features protocol --lib --

# A count, or a range such as 500..600. It then also runs every decision case under the sealed tally.
SEEDS ?= 100000
soak:
	@scripts/setup build
	SEEDS=$(SEEDS) $(SIMULATE) --nocapture soak
	SEAL_ALL=1 $(SIMULATE) decisions

# `make bench BENCH="targets --runs 5"` picks cases and flags; see docs/performance.md. ARRIVALS may
# name a file of real elections to replay, in the form that docs/voting.md gives.
bench: build
	@scripts/setup bench
	$(CARGO) build --locked $(RELEASE) -p privo-bench
	$(if $(filter 0,$(shell id -u)),,sudo --) "$(CARGO_TARGET_DIR)/release/privo-bench" \
		--out "$(CARGO_TARGET_DIR)/bench" $(BENCH)
	$(if $(BENCH),,$(CARGO) bench --locked -p privo-hostd --bench log --target-dir "$(CARGO_TARGET_DIR)/bench/log")
	$(if $(ARRIVALS),ARRIVALS="$(abspath $(ARRIVALS))" $(SIMULATE) --nocapture --ignored replay_real_elections)

# Seconds of CPU time for each target. `make fuzz ONLY=wire` runs one.
FUZZ_SECONDS ?= 600
fuzz:
	@scripts/setup fuzz
	scripts/fuzz build
	scripts/fuzz run $(FUZZ_SECONDS) $(ONLY)

install:
	scripts/install "$(CARGO_TARGET_DIR)/release"

uninstall:
	scripts/uninstall

packages: build
	@scripts/setup packages
	scripts/packages "$(CARGO_TARGET_DIR)/release" "$(CARGO_TARGET_DIR)/packages"

# The packages, on five machines under systemd. BEFORE is a built checkout whose `make install` the
# packages are to replace; by default this one.
BEFORE ?= .
test-packages: packages
	@scripts/setup test-packages
	packaging/tests/contents "$(CARGO_TARGET_DIR)/packages"
	packaging/tests/linters "$(CARGO_TARGET_DIR)/packages"
	QUICK=yes REVISION=99999999999999 scripts/packages "$(CARGO_TARGET_DIR)/release" "$(CARGO_TARGET_DIR)/test-packages/next"
	packaging/tests/machines "$(CARGO_TARGET_DIR)/packages" "$(CARGO_TARGET_DIR)/test-packages" \
		"$(BEFORE)" "$(if $(filter .,$(BEFORE)),$(CARGO_TARGET_DIR),$(BEFORE)/target)/release"
