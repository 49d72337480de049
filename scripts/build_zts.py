"""Builds a thread-safe PHP in target/zts from Debian's source packages, unless it is there with the same parts.

It has the command, CGI, FPM, Apache's module (lib/apache/libphp.so), the embed SAPI (lib/libphp.so), and OPcache, APCu,
igbinary and phpredis to compare with. Signals and timers are set as in the `zts` Docker images and FrankenPHP.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from harness.debian import unpacked_source
from harness.php import ROOT, VERSION

PREFIX = (ROOT / "target/zts").resolve()
WORK = PREFIX / "work"
JOBS = f"-j{os.cpu_count()}"
ENABLED = """zts zend-max-execution-timers fpm opcache ctype dom fileinfo filter intl mbstring mysqlnd pcntl pdo phar
    posix session simplexml sockets tokenizer xml xmlreader xmlwriter"""
DISABLED = "all zend-signals phpdbg mbregex opcache-jit"
INSTALLED = "cli cgi fpm modules headers build programs"
WITH = "apxs2=/usr/bin/apxs external-pcre ffi iconv libxml mysqli openssl pdo-sqlite zlib"
PEERS = "apcu igbinary redis"
PARTS = "\n".join([ENABLED, DISABLED, INSTALLED, WITH, PEERS])
FINISHED = PREFIX / "finished"

# PHP's build makes one library. The second is linked from the same objects, which saves compiling them again.
EMBED = """
embed: libphp.la
\t$(CC) -shared -fPIC -o $(prefix)/lib/libphp.so $(COMMON_FLAGS) $(CFLAGS_CLEAN) $(EXTRA_CFLAGS) \\
\t\t-DZEND_ENABLE_STATIC_TSRMLS_CACHE=1 sapi/embed/php_embed.c main/internal_functions.c \\
\t\t$(foreach o,$(PHP_GLOBAL_OBJS:.lo=.o),$(firstword $(wildcard $(dir $o).libs/$(notdir $o) $o))) $(EXTRA_LIBS)
\tinstall -D -m 644 sapi/embed/php_embed.h $(includedir)/php/sapi/embed/php_embed.h
\tinstall -D .libs/libphp.so $(prefix)/lib/apache/libphp.so
\tinstall -D -m 644 php.ini-production $(prefix)/etc/php/php.ini-production
"""


def run(folder: Path, *command: str | Path) -> None:
    with (WORK / "log").open("a") as log:
        if subprocess.run(command, cwd=folder, stdout=log, stderr=log, env=os.environ | {"CFLAGS": "-O2"}).returncode:
            sys.exit(f"build_zts: {command[0]} failed in {folder}. See {log.name}")


def source(package: str) -> Path:
    """Without Debian's patches, which suit its own layout and build system."""
    patched = unpacked_source(package) or sys.exit(f"build_zts: the source package {package} could not be downloaded")
    folder = WORK / package
    if not folder.exists():
        run(WORK, "dpkg-source", "--skip-patches", "--no-copy", "-x", *patched.parent.glob("*.dsc"), folder)
    return folder


def build_php() -> None:
    folder = source(f"php{VERSION}")
    kinds = {"enable": ENABLED, "disable": DISABLED, "with": WITH}
    options = [f"--{kind}-{name}" for kind, names in kinds.items() for name in names.split()]
    if not (folder / "Makefile").exists():
        run(folder, "./configure", f"--prefix={PREFIX}", *options)
    run(folder, "make", JOBS)
    run(folder, "make", *(f"install-{part}" for part in INSTALLED.split()))
    (folder / "embed.mk").write_text(EMBED)
    run(folder, "make", "-f", "Makefile", "-f", "embed.mk", "embed")


def build_extension(name: str) -> None:
    # The package may hold releases for older versions of PHP too.
    folder = max(source(f"php-{name}").glob(f"{name}-*"))
    run(folder, PREFIX / "bin/phpize")
    run(folder, "./configure", f"--with-php-config={PREFIX}/bin/php-config")
    run(folder, "make", JOBS)
    run(folder, "make", "install")


if not FINISHED.exists() or FINISHED.read_text() != PARTS:
    print(f"Building a thread-safe PHP {VERSION} in {PREFIX}, which takes some minutes", flush=True)
    WORK.mkdir(parents=True, exist_ok=True)
    build_php()
    for peer in PEERS.split():
        build_extension(peer)
    shutil.rmtree(WORK)
    FINISHED.write_text(PARTS)
