"""Hearth beside Debian's APCu and OPcache, in one run. Usage: run.py [regex of rows]

APCU_SO names another build of APCu to compare with. docs/performance.md describes the method.
"""

import json
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TypeVar

from harness import sites
from harness.fpm import Server, fpm
from harness.nginx import nginx
from harness.php import HEARTH, OPCACHE, describe_ini, extensions, php, require_build, write
from harness.redis import follower, redis
from harness.sites import Site, stable

HERE = Path(__file__).resolve().parent
ONLY = "".join(sys.argv[1:])
APCU = [f"extension={os.environ.get('APCU_SO', 'apcu')}"]
SERIALIZERS = [APCU, [*APCU, "apc.serializer=default"], [*APCU, *extensions("igbinary"), "apc.serializer=igbinary"]]
# As in production. Otherwise pages would differ: Hearth shows a file's deprecations at each include, and OPcache once.
APPLICATION = [*sites.EXTENSIONS, "error_reporting=E_ALL & ~E_DEPRECATED"]
SERVER = [
    *APPLICATION,
    "opcache.max_accelerated_files=20000",
    "opcache.interned_strings_buffer=16",
    "apc.shm_size=128M",
]

Side = TypeVar("Side")
Result = TypeVar("Result")
Row = tuple[str, float, float]
Install = Callable[[], AbstractContextManager[Site]]
APPLICATIONS: dict[str, Install] = {
    "Symfony": sites.symfony,
    "Laravel": sites.laravel,
    "MediaWiki": sites.mediawiki,
    "WordPress": sites.wordpress,
}


def is_wanted(name: str) -> bool:
    return re.search(ONLY, name) is not None


def figures(settings: list[str], script: str, *arguments: str) -> dict[str, float]:
    return dict(json.loads(php([*extensions("posix"), *settings], HERE / "php" / script, *arguments)))


def calls() -> Iterator[Row]:
    """Three runs a side, in turn, and the best of each: the machine's noise only ever adds time."""
    size = ["apc.shm_size=256M", "apc.entries_hint=65536"]
    runs = [[figures([*size, *side], "user-cache.php", ONLY) for side in (peer, HEARTH)] for peer in SERIALIZERS]
    for name in runs[0][0]:
        yield name, min(peer[name] for peer, _ in runs), min(ours[name] for _, ours in runs)


def pressure() -> Iterator[Row]:
    if is_wanted("memory"):
        peer, ours = (figures(side, "pressure.php") for side in (APCU, HEARTH))
        yield from ((f"memory: {name}", peer[name], ours[name]) for name in ours)


def scale() -> Iterator[Row]:
    for count in (200_000, 2_000_000) if is_wanted("scale") else ():
        settings = [f"apc.shm_size={count // 4000}M", f"apc.entries_hint={count}", "memory_limit=-1"]
        # Only APCu gets the hint.
        peer = figures([*APCU, *settings], "scale.php", str(count))
        ours = figures([*HEARTH, *settings, "apc.entries_hint=0"], "scale.php", str(count))
        yield from ((f"scale, {count:,}: {name}", peer[name], ours[name]) for name in ours)
        name, hinted = "ns per new key", figures([*HEARTH, *settings], "scale.php", str(count))
        yield f"scale, {count:,}: {name}, both with the hint", peer[name], hinted[name]


def pair(measure: Callable[[Side], Result], sides: Sequence[Side]) -> tuple[Result, Result]:
    """The peer's result and ours, taken in random order."""
    results = {side: measure(sides[side]) for side in random.sample([0, 1], 2)}
    return results[0], results[1]


def medians(pairs: list[tuple[float, float]]) -> tuple[float, float]:
    """The peer's median, and ours by the median ratio of neighbouring runs, which cancels drift."""
    baseline = statistics.median(peer for peer, _ in pairs)
    return baseline, baseline * statistics.median(ours / peer for peer, ours in pairs)


def latency(site: Site, settings: list[str], peer_caches: list[str]) -> tuple[float, float]:
    uris: Sequence[str | None] = site.uris or [None]

    def visit(server: Server, uri: str | None) -> float:
        start = time.perf_counter()
        site.visit(server, uri)
        return (time.perf_counter() - start) * 1000

    pairs = []
    for _ in range(6):  # fresh pools: a process's memory layout alone moves its speed by a few percent
        with ExitStack() as stack:
            peer, ours = (stack.enter_context(fpm([*SERVER, *settings, *side])) for side in (peer_caches, HEARTH))
            for uri in [*uris] * 10:
                if stable(site.visit(peer, uri)) != stable(site.visit(ours, uri)):
                    sys.exit(f"{site.script} {uri} differs from the stock extensions' page")
            until = time.monotonic() + 5
            while time.monotonic() < until:
                pairs.append(pair(partial(visit, uri=random.choice(uris)), [peer, ours]))
    return medians(pairs)


def page_of(kind: str) -> Install:
    return lambda: nullcontext(Site(HERE / "php/request.php", f"kind={kind}", "fetched 500"))


@contextmanager
def one_line() -> Iterator[Site]:
    with tempfile.TemporaryDirectory() as name:
        yield Site(write(Path(name) / "index.php", "<?php echo 'hello';"), "", "hello")


def requests() -> Iterator[Row]:
    stock, [_, native, igbinary] = APCU + OPCACHE, (peer + OPCACHE for peer in SERIALIZERS)
    fresh, cold = ["opcache.file_update_protection=0"], [*HEARTH, "hearth.warm_start=0"]
    preloading = ["opcache.preload={app}/config/preload.php", "opcache.preload_user=root"]
    rows: list[tuple[str, Install, list[str], list[str]]] = [
        ("load 1000 classes, files never checked", sites.class_library, ["opcache.validate_timestamps=0"], stock),
        ("load 1000 classes, checked every request", sites.class_library, ["opcache.revalidate_freq=0"], stock),
        *((f"{name} pages", install, [], stock) for name, install in APPLICATIONS.items()),
        ("Symfony pages, preloading on both sides", sites.symfony, preloading, stock),
        *((f"{name}, against no warm start", install, [], cold) for name, install in APPLICATIONS.items()),
        ("one-line script, against no warm start", one_line, [], cold),
        ("request for 500 rows, once each", page_of("rows"), fresh, native),
        ("request for 500 strings, once each", page_of("strings"), fresh, native),
        ("request for 500 objects, once each", page_of("objects"), fresh, igbinary),
    ]
    for name, install, settings, peer in rows:
        if is_wanted(name):
            with install() as site:
                yield name, *latency(site, [setting.format(app=site.script.parents[1]) for setting in settings], peer)


def commands() -> Iterator[Row]:
    def run(site: Site, line: str, caches: list[str]) -> tuple[float, str]:
        script, *arguments = line.split()
        settings = [*APPLICATION, "opcache.enable_cli=1", "opcache.file_cache_only=1", *caches]
        start = time.perf_counter()
        output = php(settings, site.script.parents[1] / script, *arguments)
        return (time.perf_counter() - start) * 1000, output

    for application, line in [("Symfony", "bin/console.php debug:router"), ("Laravel", "artisan.php list")]:
        if is_wanted(name := f"command: {application}, {line.split()[1]}"):
            with APPLICATIONS[application]() as site, tempfile.TemporaryDirectory() as folder:
                sides = [[*side, f"opcache.file_cache={folder}"] for side in (APCU + OPCACHE, HEARTH)]
                pairs = []
                for _ in range(60):
                    runs = pair(partial(run, site, line), sides)
                    if runs[0][1] != runs[1][1]:
                        sys.exit(f"{name} prints something else than on the stock extensions")
                    pairs.append((runs[0][0], runs[1][0]))
            yield name, *medians(pairs)


def throughput() -> Iterator[Row]:
    def rate(site: Site, side: tuple[Server, str]) -> float:
        server, url = side
        report = subprocess.check_output(["wrk", "-t1", "-c8", "-d1s", "--timeout=10s", url], text=True)
        if "Non-2xx" in report or "errors" in report:
            sys.exit(report)
        # It queues behind the requests that wrk has left, which would take time from the other side.
        site.visit(server)
        return float(re.findall(r"Requests/sec:\s+(\S+)", report)[0])

    def paired(site: Site) -> list[tuple[float, float]]:
        with ExitStack() as stack:
            sides = []
            for caches in (APCU + OPCACHE, HEARTH):
                server = stack.enter_context(fpm([*SERVER, "opcache.file_update_protection=0", *caches], 4))
                sides.append((server, stack.enter_context(nginx(server, site))))
                for _ in range(12):
                    site.visit(server)
            return [pair(partial(rate, site), sides) for _ in range(5)]

    for name, install in {**APPLICATIONS, "500 rows": page_of("rows")}.items():
        if is_wanted(f"throughput: {name}"):
            with install() as site:
                yield f"throughput: {name}", *medians([rates for _ in range(3) for rates in paired(site)])


def following() -> None:
    """Redis, the follower and the client are three processes on this machine, over loopback."""
    with tempfile.TemporaryDirectory() as name, redis(Path(name)) as server:
        segment = Path(name) / "segment"
        client = [*HEARTH, *extensions("igbinary redis"), f"hearth.segment={segment}"]
        php(client, "-r", "apcu_clear_cache();")
        with follower(segment, server.url, "--prefix", "app:"):
            hits, drops = (
                json.loads(php(client, HERE / "php/following.php", str(server.port), part))
                for part in ("hits", "drops")
            )
    print(f"\n{'following Redis':60}{'phpredis':>12}{'Hearth':>12}{'times better':>14}")
    print(f"{'ns per followed hit, against GET':60}{hits[0]:12.5g}{hits[1]:12.5g}{hits[0] / hits[1]:14.2f}")
    for share in (50, 99, 100):
        print(f"{f'ms from a write to the local drop, for {share}%':72}{drops[len(drops) * share // 100 - 1]:12.3g}")


require_build()
print(describe_ini())
for title, rows in {
    "ns per call, against APCu's fastest serializer": calls(),
    "in 32 MB": pressure(),
    "with ten times the entries": scale(),
    "ms per request under PHP-FPM": requests(),
    "ms per command, with a warm file cache": commands(),
    "requests per second through nginx, 4 workers": throughput(),
}.items():
    for number, (name, peer, ours) in enumerate(rows):
        if number == 0:
            print(f"\n{title:60}{'stock':>12}{'Hearth':>12}{'times better':>14}")
        ratio = ours / peer if re.search("held|throughput", name) else peer / ours
        print(f"{name:60}{peer:12.5g}{ours:12.5g}{ratio:14.2f}", flush=True)
if is_wanted("following Redis"):
    following()
