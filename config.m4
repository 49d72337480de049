dnl For phpize, and so for PIE and Docker's PHP images. It finds the tools; packaging/Makefile.frag has cargo build.

PHP_ARG_ENABLE([hearth],
  [whether to enable Hearth],
  [AS_HELP_STRING([--enable-hearth], [Enable Hearth, in place of APCu and OPcache])],
  [yes])

if test "$PHP_HEARTH" != "no"; then
  AC_ARG_VAR([CARGO], [Rust's build tool])
  AC_PATH_PROG([CARGO], [cargo])
  if test ! -x "$CARGO"; then
    AC_MSG_ERROR([Hearth is built with cargo, which was not found. Install Rust, or set CARGO to its full path])
  fi

  dnl A path that holds in any folder, and with sudo's PATH.
  PHP_CONFIG=$(realpath --no-symlinks "$(command -v "$PHP_CONFIG")")

  PHP_ADD_BUILD_DIR([modules])
  PHP_SUBST([CARGO])
  PHP_SUBST([PHP_CONFIG])
  PHP_ADD_MAKEFILE_FRAGMENT([$abs_srcdir/packaging/Makefile.frag], [$abs_srcdir], [$abs_builddir])
fi
