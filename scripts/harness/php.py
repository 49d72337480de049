"""The PHP under test, its settings, and running it on the command line.

Every PHP starts on the distribution's php.ini-production, because the built-in defaults are not what servers run on and
they hide faults. The system's own php.ini and conf.d are never read. `ini=` chooses another file, or None, for one PHP,
and PHP_INI=file or PHP_INI=none for a whole run.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def php_config(option: str) -> str:
    return subprocess.check_output([os.environ.get("PHP_CONFIG", "php-config"), option], text=True).strip()


VERSION = ".".join(php_config("--version").split(".")[:2])
PHP = os.environ.get("PHP") or php_config("--php-binary")
PHP_CGI = str(Path(PHP).with_name(Path(PHP).name.replace("php", "php-cgi")))
LIBRARY = Path(os.environ.get("HEARTH_SO", ROOT / "target/release/libhearth.so"))

BUILT_IN = subprocess.check_output([PHP, "-n", "-m"], text=True).lower().splitlines()
IS_THREAD_SAFE = subprocess.check_output([PHP, "-n", "-r", "echo (int) PHP_ZTS;"]) == b"1"
HAS_OWN_OPCACHE = "zend opcache" in BUILT_IN

HEARTH = [f"extension={LIBRARY}", *(["hearth.script_cache=on"] if HAS_OWN_OPCACHE else [])]
APCU = ["extension=apcu"]
OPCACHE = [] if HAS_OWN_OPCACHE else ["zend_extension=opcache"]

# Production hides errors, and a test must see them, once. A caller's own settings come later, and win.
VISIBLE_ERRORS = ["display_errors=1", "display_startup_errors=1", "log_errors=0", "error_reporting=E_ALL"]


def shipped_ini(kind: str) -> Path | None:
    """Where Debian, the Docker images and Fedora keep php.ini-`kind` for the PHP under test."""
    prefix = Path(php_config("--prefix"))
    folders = [prefix / "lib/php" / VERSION, prefix / "etc/php", prefix / "share/doc/php-common"]
    return next((file for folder in folders if (file := folder / f"php.ini-{kind}").is_file()), None)


def chosen_ini() -> Path | None:
    name = os.environ.get("PHP_INI")
    if not name:
        return shipped_ini("production")
    if name == "none":
        return None
    if not Path(name).is_file():
        sys.exit(f"PHP_INI={name} is neither a file nor `none`")
    return Path(name).resolve()


INI = chosen_ini()


def describe_ini() -> str:
    if INI or os.environ.get("PHP_INI"):
        return f"{'Thread-safe ' if IS_THREAD_SAFE else ''}PHP {VERSION} on {INI or 'its built-in defaults'}"
    return f"NOT RUN ON PRODUCTION'S SETTINGS: PHP {VERSION} came without a php.ini-production. Name one with PHP_INI"


def flags(settings: Iterable[str], ini: Path | None = INI) -> list[str]:
    """The options that start a PHP on `ini` and then `settings`."""
    defined = (word for setting in [*VISIBLE_ERRORS, *settings] for word in ("-d", setting))
    return ["-n", *(["-c", str(ini)] if ini else []), *defined]


def ini_text(settings: Iterable[str], ini: Path | None = INI) -> str:
    """The same as a php.ini, for a PHP that takes no options."""
    return "\n".join([ini.read_text() if ini else "", "[PHP]", *VISIBLE_ERRORS, *settings, ""])


def extensions(names: str) -> list[str]:
    return [f"extension={name}" for name in names.split() if name not in BUILT_IN]


def is_installed(extension: str) -> bool:
    return extension in BUILT_IN or Path(php_config("--extension-dir"), f"{extension}.so").exists()


def command(settings: Iterable[str], *arguments: str | Path, ini: Path | None = INI) -> list[str]:
    return [PHP, *flags(["apc.enable_cli=1", *settings], ini), *map(str, arguments)]


def php(
    settings: Iterable[str],
    *arguments: str | Path,
    timeout: float = 300,
    cwd: Path | None = None,
    env: dict[str, str] | None = None,
    ini: Path | None = INI,
) -> str:
    """What a run prints, on both streams. A run that fails raises, with its output."""
    done = subprocess.run(
        command(settings, *arguments, ini=ini),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        timeout=timeout,
        cwd=cwd,
        env={**os.environ, **(env or {})},
    )
    if done.returncode:
        raise RuntimeError(f"php exited with {done.returncode}:\n{done.stdout}")
    return done.stdout


def defines(constants: Mapping[str, object]) -> str:
    """PHP code that defines constants."""
    return "".join(f"define('{name}', {json.dumps(value)});\n" for name, value in constants.items())


def backdate(*paths: Path, seconds: int = 60) -> None:
    """Dates files back, since a script cache passes over brand-new ones."""
    then = time.time() - seconds
    for path in paths:
        os.utime(path, (then, then))


def write(path: Path, text: str) -> Path:
    """Writes a file, and backdates it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    backdate(path)
    return path


def wait_for(condition: Callable[[], object], what: str, seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.01)


def require_build() -> None:
    if not LIBRARY.is_file():
        sys.exit(f"there is no {LIBRARY}: run `make build` first")
