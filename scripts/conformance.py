"""Runs upstream .phpt suites, from Debian's source packages, on the stock extension and on Hearth.

Usage: conformance.py [apcu | opcache | preload | engine | engine-twice | engine-from-disk]...
It lists each test that only the stock extension passes, and fails on any that the docs do not name.
PHP_SOURCE=folder takes PHP's tests from there. If a source package cannot be had, it says so and exits with 77.
"""

import os
import re
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from harness import phpt
from harness.debian import unpacked_source
from harness.php import APCU, HEARTH, OPCACHE, ROOT, VERSION, describe_ini, require_build

CACHING = ["opcache.enable_cli=1", "opcache.file_update_protection=0", "opcache.protect_memory=1"]
ENGINE = ["Zend/tests", "tests/classes", "tests/lang", "ext/reflection/tests"]
PRELOADING = ["ext/opcache/tests", "ext/ffi/tests"]
NO_PRELOAD = r"opcache\.jit|\A(?![\s\S]*opcache\.preload)"
NOT_RUN = 77


@dataclass
class Suite:
    package: str
    folders: list[str]
    stock: list[str]
    settings: list[str]
    options: list[str] = field(default_factory=list)
    left_out: str = r"opcache\.(jit|preload)"
    is_from_disk: bool = False


SUITES = {
    "apcu": Suite("php-apcu", ["apcu-5*/tests"], APCU, ["apc.enable_cli=1"]),
    "opcache": Suite(f"php{VERSION}", ["ext/opcache/tests"], OPCACHE, CACHING),
    "preload": Suite(
        f"php{VERSION}", PRELOADING, OPCACHE, [*CACHING, "opcache.preload_user=root"], left_out=NO_PRELOAD
    ),
    "engine": Suite(f"php{VERSION}", ENGINE, OPCACHE, CACHING),
    # The second run of each test, in the same process, is served from the cache.
    "engine-twice": Suite(f"php{VERSION}", ENGINE, OPCACHE, CACHING, ["--repeat", "2"]),
    # The second run of each test, in another process, is served from a file cache, which drops files that are gone.
    "engine-from-disk": Suite(f"php{VERSION}", ENGINE, OPCACHE, CACHING, ["--keep-php"], is_from_disk=True),
}


def source(package: str) -> Path:
    if package == f"php{VERSION}" and "PHP_SOURCE" in os.environ:
        return Path(os.environ["PHP_SOURCE"]).resolve()
    if folder := unpacked_source(package):
        return folder
    print(f"conformance: NOT RUN: no version of the source package {package} could be downloaded")
    sys.exit(NOT_RUN)


def conforms(name: str) -> bool:
    suite = SUITES[name]
    root = source(suite.package)
    found = (test for folder in suite.folders for test in root.glob(f"{folder}/**/*.phpt"))
    tests = sorted(test for test in found if not re.search(suite.left_out, test.read_text(errors="replace")))

    def passing(caches: list[str]) -> set[Path]:
        results = phpt.run(tests, [*caches, *suite.settings], suite.options)
        return {Path(test) for test, result in results.items() if result == "PASSED"}

    def passing_from_disk() -> set[Path]:
        with tempfile.TemporaryDirectory() as folder:
            caches, runs, saved = [*HEARTH, f"opcache.file_cache={folder}", "opcache.file_cache_only=1"], [], []
            for _ in range(2):
                runs.append(passing(caches))
                saved.append(sum(pack.read_bytes().count(bytes(root)) for pack in Path(folder).rglob("*.pack")))
        if not 0.95 * saved[0] < saved[1] < 1.05 * saved[0]:
            sys.exit(f"{name}: the second run was not served from the file cache")
        return runs[0] & runs[1]

    expected = passing(suite.stock)
    missed = sorted(expected - (passing_from_disk() if suite.is_from_disk else passing(HEARTH)))
    pages = [ROOT / "docs/compatibility.md", ROOT / "docs/php-versions.md"]
    explained = "".join(page.read_text() for page in pages if page.exists())
    unexplained = [test for test in missed if f"`{test.stem}`" not in explained]
    for test in missed:
        print(f"  {test.relative_to(root)}{' (NOT EXPLAINED)' if test in unexplained else ''}")
    print(f"{name}: {len(expected) - len(missed)} of the {len(expected)} tests that the stock extension passes")
    return bool(expected) and not unexplained


require_build()
if not set(sys.argv[1:]) <= set(SUITES):
    sys.exit(__doc__)
print(f"conformance: {describe_ini()}", flush=True)
results = [conforms(name) for name in sys.argv[1:] or SUITES]
sys.exit(not all(results))
