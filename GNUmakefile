# `make help` lists the targets. PHP_CONFIG=/path/to/php-config builds for another PHP.
# The name Makefile is taken: ./configure overwrites that file, and `phpize --clean` deletes it.

TOOLS := target/tools/bin
PYTHON := PYTHONPATH=scripts PYTHONDONTWRITEBYTECODE=1 python3
PYTEST := PYTHONDONTWRITEBYTECODE=1 $(TOOLS)/pytest

.PHONY: build run test lint bundle picture test-core test-php test-servers test-yourls test-php84 test-php85
.PHONY: test-version test-phpt bench conformance soak fuzz help

build: ## Build target/release/libhearth.so
	@scripts/setup.sh build
	cargo build --release --locked

run: build ## Serve the example site, or DOCROOT=dir, on loopback (PORT=n)
	@$(PYTHON) scripts/serve.py $(if $(DOCROOT),--docroot "$(DOCROOT)") $(if $(PORT),--port "$(PORT)")

test: lint test-core test-php test-servers ## Run the linters and every test

$(TOOLS)/pytest: scripts/requirements.txt
	@scripts/setup.sh test
	python3 -m venv target/tools
	$(TOOLS)/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

$(TOOLS)/mago: scripts/mago.sh
	@scripts/setup.sh build
	$< target/tools

lint: $(TOOLS)/pytest $(TOOLS)/mago ## Run the linters and type checkers
	@scripts/setup.sh build test
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- --deny warnings
	rustfmt --check --edition 2024 fuzz/targets/*.rs
	phpcs
	MAGO_LOG=error $(TOOLS)/mago analyze
	$(PYTHON) scripts/bundle.py --check
	shellcheck .ci/run scripts/*.sh packaging/*.sh packaging/debian/p* tools/command/each/completion.bash
	$(TOOLS)/ruff check
	$(TOOLS)/ruff format --check
	$(TOOLS)/mypy
	$(PYTHON) scripts/layers.py

bundle: ## Build bin/hearth and web/apc.php from their parts in tools/
	@$(PYTHON) scripts/bundle.py

picture: build $(TOOLS)/pytest ## Retake the README's picture of the status page, under a minute of traffic
	@scripts/setup.sh test
	PYTHONPATH=scripts PYTHONDONTWRITEBYTECODE=1 $(TOOLS)/python scripts/picture.py

test-core: ## Test the shared-memory crate
	cargo test --package hearth-core --locked

test-php: build ## Run the .phpt tests, or TESTS=path
	@scripts/setup.sh test
	@$(PYTHON) scripts/phpt.py $(TESTS)

test-servers: build $(TOOLS)/pytest ## Test against real servers and applications
	@scripts/setup.sh test
	$(PYTEST)

test-yourls: ## Test the YOURLS plugin in a checkout of YOURLS 1.10 (YOURLS_DIR=dir)
	@test -f "$(YOURLS_DIR)/yourls-loader.php" || \
		{ echo "test-yourls: set YOURLS_DIR to a checkout of YOURLS 1.10, the folder with yourls-loader.php" >&2; exit 2; }
	@$(MAKE) --no-print-directory $(if $(HEARTH_SO),,build) $(TOOLS)/pytest
	@scripts/setup.sh test
	YOURLS_DIR="$(YOURLS_DIR)" $(PYTEST) --capture=no php-tests/servers/test_yourls_site.py \
		php-tests/servers/test_yourls_harmless.py

test-php84: ## Test on PHP 8.4, in a Debian trixie root under target/ (needs root or sudo)
	@scripts/setup.sh root
	scripts/root.sh trixie target/roots/trixie sh -c 'scripts/setup.sh build && make test-version'

test-php85: ## Test on PHP 8.5, and the user cache on 8.6, in a Debian sid root under target/ (needs root or sudo)
	@scripts/setup.sh root
	scripts/root.sh sid target/roots/sid sh -c 'scripts/setup.sh experimental && scripts/setup.sh build && \
		make test-version PHP_CONFIG=php-config8.5 && make test-phpt PHP_CONFIG=php-config8.6'

test-phpt: build ## Run the .phpt tests that suit the PHP of PHP_CONFIG, and install no server
	@$(PYTHON) scripts/phpt.py

# What depends on the version of PHP.
test-version: build
	@scripts/setup.sh version conformance
	@$(MAKE) --no-print-directory test-phpt
	$(PYTHON) -m pytest php-tests/servers/test_pages.py -k 'production and not wordpress'
	$(PYTHON) -m pytest php-tests/servers/test_pools.py php-tests/servers/test_opcache_beside.py \
		php-tests/servers/test_differential.py php-tests/servers/test_one_release.py php-tests/servers/test_file_cache.py
	$(PYTHON) -m pytest php-tests/servers/test_warm_start.py php-tests/servers/test_warm_json.py \
		php-tests/servers/test_warm_evals.py php-tests/servers/test_warm_paths.py \
		php-tests/servers/test_warm_calls.py -k "not profiler and not bounded"
	$(PYTHON) -m pytest php-tests/servers/test_preloaded_code.py php-tests/servers/test_preloaded_releases.py -k "not apache"
	@$(PYTHON) scripts/conformance.py preload engine-twice engine-from-disk || [ $$? = 77 ]

bench: build ## Compare with Debian's APCu and OPcache (ONLY=regex of rows)
	@scripts/setup.sh test bench
	@$(PYTHON) bench/run.py "$(ONLY)"

conformance: build ## Run the upstream suites from Debian's source packages (SUITES=names)
	@scripts/setup.sh version conformance
	@$(PYTHON) scripts/conformance.py $(SUITES)

soak: build $(TOOLS)/pytest ## Kill 10,000 workers (KILLS=n), deploy 1,000 releases, and run applications under valgrind
	@scripts/setup.sh test soak
	HEARTH_SOAK_KILLS=$(or $(KILLS),10000) cargo test --package hearth-core --locked --test kills random_kills -- --nocapture
	HEARTH_SOAK=1 $(PYTEST) --capture=no -m soak

fuzz: ## Fuzz the decoders for SECONDS=60 each
	@scripts/fuzz.sh $(or $(SECONDS),60)

include packaging/targets.mk scripts/zts.mk

help:
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' $(MAKEFILE_LIST) | expand -t 16
