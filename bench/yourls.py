"""Redirects a second from YOURLS with and without the caching plugin. Usage: yourls.py CHECKOUT"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from harness.fpm import fpm
from harness.nginx import nginx
from harness.php import APCU, HEARTH, OPCACHE, require_build
from harness.sites import Site, mariadb
from harness.yourls import KEEP, Database, Yourls, install

ROUNDS = 5
LINKS = 100
IN_TURN = f'n = 0; request = function() n = (n + 1) % {LINKS}; return wrk.format("GET", "/link" .. n) end'


def measure(site: Yourls, caches: list[str]) -> tuple[float, float]:
    """Redirects a second, and queries a redirect."""
    page = Site(site.root / "yourls-loader.php", "", "")
    with fpm([*caches, *site.settings, "opcache.file_update_protection=0"], 4) as server, nginx(server, page) as url:
        (script := server.folder / "links.lua").write_text(IN_TURN)
        for number in range(LINKS):
            if site.follow(server, f"link{number}") != (301, f"https://example.org/{number}"):
                sys.exit(f"link{number} does not redirect:\n{server.log()}")
        before = site.database.questions()
        report = subprocess.check_output(["wrk", "-t1", "-c8", "-d3s", "--timeout=10s", "-s", script, url], text=True)
        queries = site.database.questions() - before
    if "Non-2xx" in report or "errors" in report:
        sys.exit(report)
    requests = int(re.findall(r"(\d+) requests in", report)[0])
    return float(re.findall(r"Requests/sec:\s+(\S+)", report)[0]), queries / requests


def main(checkout: Path) -> None:
    with tempfile.TemporaryDirectory() as name, mariadb(Path(name)) as link:
        plain, eager, full = (install(checkout, Path(name) / part, Database(link), LINKS) for part in "abc")
        for site in eager, full:
            site.add_plugin()
            # Or the benchmark's own load would put off the flushes.
            site.configure(YAPC_MAX_LOAD=0)
        (eager.root / "user/db.php").unlink()
        setups = {
            "YOURLS alone, Hearth": (plain, HEARTH),
            "plugin, Hearth": (full, [*HEARTH, KEEP]),
            "plugin without db.php, Hearth": (eager, [*HEARTH, KEEP]),
            "YOURLS alone, OPcache": (plain, OPCACHE),
            "plugin, APCu and OPcache": (full, [*APCU, *OPCACHE]),
        }
        rounds = [[measure(*setup) for setup in setups.values()] for _ in range(ROUNDS)]
    for label, results in zip(setups, zip(*rounds, strict=True), strict=True):
        rate, queries = max(results)
        print(f"{label:32}{rate:6.0f} redirects/s (worst {min(results)[0]:.0f}){queries:6.2f} queries each")


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], "yourls-loader.php").is_file():
        sys.exit("usage: yourls.py CHECKOUT, a folder with YOURLS's yourls-loader.php")
    require_build()
    main(Path(sys.argv[1]))
