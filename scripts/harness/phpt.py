"""Running .phpt files with PHP's own test runner."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

from harness.php import PHP, extensions, flags, is_installed, php_config


def run(tests: Iterable[Path], settings: list[str], options: Iterable[str] = (), quiet: bool = True) -> dict[str, str]:
    """Each test's result: PASSED, FAILED, SKIPPED and so on."""
    candidates = [Path(php_config("--extension-dir")) / "build", Path(php_config("--prefix")) / "lib/php/build"]
    runner = next(folder / "run-tests.php" for folder in candidates if (folder / "run-tests.php").is_file())
    helpers = " ".join(filter(is_installed, ["posix", "tokenizer", "ctype", "phar"]))
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        # In an ini file, so that the servers and child processes which tests start load the same extensions.
        (work / "php.ini").write_text("\n".join([*extensions(helpers), *settings]))
        (work / "list").write_text("".join(f"{test}\n" for test in tests))
        environment = {"NO_INTERACTION": "1", "SKIP_ONLINE_TESTS": "1", "PHPRC": name, "PHP_INI_SCAN_DIR": f"{name}/no"}
        arguments = ["-p", PHP, f"-j{os.cpu_count()}", "-q", "-r", "list", "-W", "results", *options]
        subprocess.run(
            [PHP, *flags(extensions("posix")), shutil.copy(runner, work), *arguments],
            cwd=work,
            env={**os.environ, **environment},
            stdout=subprocess.DEVNULL if quiet else None,
        )
        return {
            test: result for result, test in (line.split("\t") for line in (work / "results").read_text().splitlines())
        }
