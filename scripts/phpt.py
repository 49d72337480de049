"""Runs the project's .phpt tests, with both caches on and read-only. Usage: phpt.py [file or folder]...

Those in a folder named since-X.Y need that version of PHP.
"""

import sys
from pathlib import Path

from harness import phpt
from harness.php import HEARTH, ROOT, VERSION, require_build

SETTINGS = [
    "apc.enable_cli=1",
    "hearth.protect_values=1",
    "opcache.enable_cli=1",
    "opcache.file_update_protection=0",
    "opcache.protect_memory=1",
]


def needs_later_php(test: Path) -> bool:
    prefix, _, since = test.parent.name.partition("-")
    return prefix == "since" and [*map(int, since.split("."))] > [*map(int, VERSION.split("."))]


require_build()
paths = [Path(argument).resolve() for argument in sys.argv[1:]] or [ROOT / "php-tests"]
tests = sorted(test for path in paths for test in ([path] if path.is_file() else path.rglob("*.phpt")))
if later := [test for test in tests if needs_later_php(test)]:
    print(f"phpt: NOT RUN: {len(later)} of the tests, which need a later PHP than {VERSION}")
    tests = [test for test in tests if test not in later]
results = phpt.run(tests, [*HEARTH, *SETTINGS], ["--show-diff", "--no-color", "-g", "FAIL,BORK,SKIP,WARN"], quiet=False)
passed = list(results.values()).count("PASSED")
# A skipped test is a failed one: everything that they need is installed.
print(f"phpt: {passed} passed, {len(tests) - passed} failed")
sys.exit(not tests or passed < len(tests))
