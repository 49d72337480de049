"""Runs the project's .phpt tests, with both caches on and read-only. Usage: phpt.py [file or folder]...

Those in a folder named since-X.Y need that version of PHP. On a version where the script cache stays off, only those in
user-cache and untested-layout are run.
"""

import sys
from pathlib import Path

from harness import phpt
from harness.php import HEARTH, ROOT, VERSION, describe_ini, is_installed, php, require_build

SETTINGS = [
    "apc.enable_cli=1",
    "fatal_error_backtraces=0",
    "hearth.protect_values=strict",
    "opcache.enable_cli=1",
    "opcache.file_update_protection=0",
    "opcache.protect_memory=1",
]


def suits_this_php(test: Path, caches_scripts: bool) -> bool:
    folder = test.parent.name
    if not caches_scripts:
        return folder in ("user-cache", "untested-layout")
    if folder.startswith("since-"):
        return [*map(int, folder.removeprefix("since-").split("."))] <= [*map(int, VERSION.split("."))]
    return folder != "untested-layout"


require_build()
print(f"phpt: {describe_ini()}", flush=True)
paths = [Path(argument).resolve() for argument in sys.argv[1:]] or [ROOT / "php-tests"]
found = sorted(test for path in paths for test in ([path] if path.is_file() else path.rglob("*.phpt")))
caches_scripts = "script cache is untested" not in php([*HEARTH, *SETTINGS], "-r", "")
if not caches_scripts:
    SETTINGS.append("hearth.script_cache=off")
tests = [test for test in found if suits_this_php(test, caches_scripts)]
if tests != found:
    print(f"phpt: NOT RUN: {len(found) - len(tests)} of the tests, which are for other versions of PHP than {VERSION}")
if not is_installed("igbinary"):
    print(f"phpt: NOT RUN: the test of igbinary, which is not installed for PHP {VERSION}")
    tests = [test for test in tests if test.stem != "igbinary"]
options = [*phpt.restoring_ini(), "--show-diff", "--no-color", "-g", "FAIL,BORK,SKIP,WARN"]
results = phpt.run(tests, [*HEARTH, *SETTINGS], options, quiet=False)
passed = list(results.values()).count("PASSED")
# A skipped test is a failed one: everything that they need is installed.
print(f"phpt: {passed} passed, {len(tests) - passed} failed")
sys.exit(not tests or passed < len(tests))
