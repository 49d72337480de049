"""Running .phpt files with PHP's own test runner."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

from harness.php import INI, PHP, extensions, flags, ini_text, is_installed, php, php_config

# The runner overrules php.ini on some 30 settings. These change what is compiled or thrown, and the rest how errors and
# numbers are printed, or nothing that production's file sets.
OVERRULED = ["zend.assertions", "zend.exception_ignore_args", "zend.exception_string_param_max_len", "short_open_tag"]


def restoring_ini() -> list[str]:
    """The runner's options that give php.ini its say again. Upstream's tests expect the runner's own values."""
    values = {name: php([], "-r", f"echo (int) ini_get('{name}');") for name in OVERRULED}
    return [word for name, value in values.items() for word in ("-d", f"{name}={value}")]


def run(
    tests: Iterable[Path], settings: list[str], options: Iterable[str] = (), quiet: bool = True, ini: Path | None = INI
) -> dict[str, str]:
    """Each test's result: PASSED, FAILED, SKIPPED and so on."""
    candidates = [Path(php_config("--extension-dir")) / "build", Path(php_config("--prefix")) / "lib/php/build"]
    runner = next(folder / "run-tests.php" for folder in candidates if (folder / "run-tests.php").is_file())
    helpers = " ".join(filter(is_installed, ["posix", "tokenizer", "ctype", "phar"]))
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        # In an ini file, so that the servers and child processes which tests start load the same extensions.
        (work / "php.ini").write_text(ini_text([*extensions(helpers), *settings], ini))
        (work / "list").write_text("".join(f"{test}\n" for test in tests))
        environment = {"NO_INTERACTION": "1", "SKIP_ONLINE_TESTS": "1", "PHPRC": name, "PHP_INI_SCAN_DIR": f"{name}/no"}
        arguments = ["-p", PHP, f"-j{os.cpu_count()}", "-q", "-r", "list", "-W", "results", *options]
        # The runner itself is not under test.
        subprocess.run(
            [PHP, *flags(extensions("posix"), ini=None), shutil.copy(runner, work), *arguments],
            cwd=work,
            env={**os.environ, **environment},
            stdout=subprocess.DEVNULL if quiet else None,
        )
        return {
            test: result for result, test in (line.split("\t") for line in (work / "results").read_text().splitlines())
        }
