"""PHP on the command line. It never reads the system's php.ini."""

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
LIBRARY = Path(os.environ.get("HEARTH_SO", ROOT / "target/release/libhearth.so"))

BUILT_IN = subprocess.check_output([PHP, "-n", "-m"], text=True).lower().splitlines()
HAS_OWN_OPCACHE = "zend opcache" in BUILT_IN

HEARTH = [f"extension={LIBRARY}", *(["hearth.script_cache=on"] if HAS_OWN_OPCACHE else [])]
APCU = ["extension=apcu"]
OPCACHE = [] if HAS_OWN_OPCACHE else ["zend_extension=opcache"]


def extensions(names: str) -> list[str]:
    return [f"extension={name}" for name in names.split() if name not in BUILT_IN]


def is_installed(extension: str) -> bool:
    return extension in BUILT_IN or Path(php_config("--extension-dir"), f"{extension}.so").exists()


def flags(settings: Iterable[str]) -> list[str]:
    return ["-n", *(word for setting in settings for word in ("-d", setting))]


def command(settings: Iterable[str], *arguments: str | Path) -> list[str]:
    return [PHP, *flags(["apc.enable_cli=1", *settings]), *map(str, arguments)]


def php(
    settings: Iterable[str],
    *arguments: str | Path,
    timeout: float = 300,
    cwd: Path | None = None,
    env: dict[str, str] | None = None,
) -> str:
    """What a run prints, on both streams. A run that fails raises, with its output."""
    done = subprocess.run(
        command(settings, *arguments),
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


def write(path: Path, text: str) -> Path:
    """Writes a file dated a minute ago, since a script cache passes over brand-new ones."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    os.utime(path, (time.time() - 60,) * 2)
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
