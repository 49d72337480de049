"""Runs the project's .phpt tests, with both caches on and read-only. Usage: phpt.py [file or folder]..."""

import sys
from pathlib import Path

from harness import phpt
from harness.php import HEARTH, ROOT, require_build

SETTINGS = [
    "apc.enable_cli=1",
    "hearth.protect_values=1",
    "opcache.enable_cli=1",
    "opcache.file_update_protection=0",
    "opcache.protect_memory=1",
]

require_build()
paths = [Path(argument).resolve() for argument in sys.argv[1:]] or [ROOT / "php-tests"]
tests = sorted(test for path in paths for test in ([path] if path.is_file() else path.rglob("*.phpt")))
results = phpt.run(tests, [*HEARTH, *SETTINGS], ["--show-diff", "--no-color", "-g", "FAIL,BORK,SKIP,WARN"], quiet=False)
passed = list(results.values()).count("PASSED")
# A skipped test is a failed one: everything that they need is installed.
print(f"phpt: {passed} passed, {len(tests) - passed} failed")
sys.exit(not tests or passed < len(tests))
