# The targets that install and package Hearth, for GNUmakefile to include.

.PHONY: all clean install uninstall package test-install

LIBRARY := $(or $(CARGO_TARGET_DIR),target)/release/libhearth.so

# ext-php-rs does not search PATH, and takes the version from a binary that must go with the headers.
ifdef PHP_CONFIG
override export PHP_CONFIG := $(or $(shell command -v $(PHP_CONFIG)),$(PHP_CONFIG))
export PHP := $(or $(PHP),$(shell $(PHP_CONFIG) --php-binary))
endif

ifeq ($(wildcard config.status),)
all: build

# Under sudo, root seldom has the user's Rust, and should leave no files of its own in target/.
install: $(if $(SUDO_USER),,build) ## Install the extension, its ini, the command and the status page (DESTDIR, PREFIX)
	@packaging/install.sh install "$(LIBRARY)"

uninstall: ## Remove what `make install` installed
	@packaging/install.sh uninstall
else
# ./configure has chosen a PHP, and the Makefile that it wrote knows which.
.DEFAULT_GOAL := all
all install uninstall:
	@$(MAKE) --no-print-directory --file=Makefile $@
endif

# Never that Makefile's `clean`, which deletes every library below here, those of the tools and roots in target/ too.
clean:
	rm -f modules/hearth.so "$(LIBRARY)"

package: build ## Write a Debian package to dist/
	@scripts/setup.sh package
	@packaging/deb.sh "$(LIBRARY)" dist

test-install: $(TOOLS)/pytest ## Test each way of installing, and the package in a clean root (needs root or sudo)
	@scripts/setup.sh build test package install
	$(PYTEST) packaging/tests
