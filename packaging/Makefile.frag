# What ./configure adds to its Makefile: cargo builds modules/hearth.so, and install.sh adds the other files.

.PHONY: cargo-build install-hearth uninstall

CARGO_TARGET_DIR ?= $(builddir)/target
HEARTH_INSTALL = PHP_CONFIG="$(PHP_CONFIG)" $(srcdir)/packaging/install.sh

all build-modules: modules/hearth.so

# Under sudo, root seldom has the user's Rust, so what the user has built is installed as it is.
modules/hearth.so: $(if $(and $(SUDO_USER),$(wildcard modules/hearth.so)),,cargo-build)
	cp "$(CARGO_TARGET_DIR)/release/libhearth.so" $@

cargo-build:
	PHP_CONFIG="$(PHP_CONFIG)" PHP="$(PHP_EXECUTABLE)" "$(CARGO)" build --release --locked \
		--manifest-path "$(srcdir)/Cargo.toml" --target-dir "$(CARGO_TARGET_DIR)"

install: install-hearth

install-hearth: install-modules
	@$(HEARTH_INSTALL) install modules/hearth.so

uninstall:
	@$(HEARTH_INSTALL) uninstall
