"""Serves a site on loopback with PHP's built-in server, and Hearth as its only cache."""

import argparse
import json
import secrets
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import Any

from harness.php import HEARTH, PHP, ROOT, require_build, wait_for
from harness.servers import is_listening, process_group

WORKERS = 4


def fetch(url: str) -> bytes:
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as response:
            return bytes(response.read())
    except urllib.error.HTTPError as error:
        print(f"{url} answered {error.code}")
        return b""


def figures(url: str) -> Any:
    return json.loads(fetch(f"{url}.hearth/figures"))


def report(name: str, url: str) -> float:
    before, start = figures(url), time.perf_counter()
    fetch(url)
    elapsed, after = (time.perf_counter() - start) * 1000, figures(url)

    def count(cache: str, figure: str) -> int:
        return int(after[cache].get(figure, 0) - before[cache].get(figure, 0))

    print(
        f"{name} request: {elapsed:6.1f} ms."
        f" Scripts: {count('script_cache', 'misses')} compiled, {count('script_cache', 'hits')} from the cache."
        f" Values: {count('user_cache', 'misses')} missed, {count('user_cache', 'hits')} from the cache."
    )
    return elapsed


def copy_settings(folder: Path) -> None:
    """The system's other extensions, for the site's sake, without the ones that Hearth replaces."""
    scanned = subprocess.check_output([PHP, "-r", "echo php_ini_scanned_files();"], text=True)
    for file in (Path(name.strip()) for name in scanned.split(",") if name.strip()):
        if not any(name in file.name for name in ("apcu", "opcache", "hearth", "xdebug")):
            (folder / file.name).write_bytes(file.read_bytes())
    # The router stays out of the figures, and a fresh checkout is cached at once.
    (folder / "blacklist.txt").write_text(f"{ROOT}/scripts/router.php\n")
    settings = [*HEARTH, f'opcache.blacklist_filename="{folder}/blacklist.txt"', "opcache.revalidate_freq=0"]
    (folder / "zz-hearth.ini").write_text("\n".join([*settings, "opcache.file_update_protection=0", ""]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--docroot", type=Path, default=ROOT / "example")
    parser.add_argument("--port", type=int, help="the default is the first free one from 8080")
    options = parser.parse_args()
    require_build()
    port = options.port or next(port for port in range(8080, 65536) if not is_listening(port))
    if not options.docroot.is_dir():
        sys.exit(f"DOCROOT={options.docroot} is not a directory")
    if not 0 < port < 65536 or is_listening(port):
        sys.exit(f"PORT={port} is in use or out of range")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as name, suppress(KeyboardInterrupt):
        copy_settings(Path(name))
        environment = {"PHP_INI_SCAN_DIR": name, "PHP_CLI_SERVER_WORKERS": str(WORKERS)}
        password = secrets.token_urlsafe(9)
        digest = [PHP, "-n", "-r", "echo password_hash(fgets(STDIN), PASSWORD_DEFAULT);"]
        environment["HEARTH_STATUS_PASSWORD_HASH"] = subprocess.check_output(digest, input=password, text=True)
        start = [PHP, "-q", "-S", f"127.0.0.1:{port}", "-t", options.docroot, ROOT / "scripts/router.php"]
        with process_group(start, None, environment) as server:
            wait_for(lambda: server.poll() is not None or is_listening(port), "PHP's server")
            if server.poll() is not None:
                sys.exit("PHP's server did not start")
            url = f"http://127.0.0.1:{port}/"
            first, second = report(" First", url), report("Second", url)
            print(f"The caches saved {first - second:.1f} ms.\n")
            print(f"Status page: {url}.hearth/ (password: {password})")
            print(f"Serving {options.docroot} with {WORKERS} workers at {url} (Ctrl-C stops it)", flush=True)
            server.wait()


main()
