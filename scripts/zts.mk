# The targets for thread-safe PHP, for GNUmakefile to include. That PHP, and Hearth's build for it, lie in target/zts.

.PHONY: php-zts test-zts test-threads bench-zts

ZTS := $(CURDIR)/target/zts
ZTS_MAKE = $(MAKE) --no-print-directory PHP_CONFIG=$(ZTS)/bin/php-config PHP=$(ZTS)/bin/php PHP_FPM=$(ZTS)/sbin/php-fpm \
	CARGO_TARGET_DIR=$(ZTS)/hearth HEARTH_SO=$(ZTS)/hearth/release/libhearth.so

php-zts:
	@scripts/setup.sh build zts
	@$(PYTHON) scripts/build_zts.py

# One test shares a segment with the ordinary build.
test-zts: build php-zts $(TOOLS)/pytest ## Test on a thread-safe PHP, built under target/ from Debian's source package
	@scripts/setup.sh test
	@$(ZTS_MAKE) test-threads

# This PHP has no Xdebug, which is the second setting of the tests beside a profiler.
test-threads: test-phpt
	cargo clippy --locked -- --deny warnings
	$(PYTEST) --capture=no php-tests/threads
	$(PYTEST) $(addprefix php-tests/servers/test_,native_writes.py other_servers.py one_release.py differential.py \
		preloaded_code.py preloaded_releases.py file_cache.py warm_json.py warm_evals.py) -k "not (profiler and settings1)"
	@$(PYTHON) scripts/conformance.py engine-twice

bench-zts: php-zts ## `make bench` on that PHP, against APCu and OPcache built for it
	@$(ZTS_MAKE) bench
