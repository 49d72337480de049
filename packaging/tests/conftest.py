"""Fresh clones of the checkout, outside it, that share one cargo cache."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness.php import PHP, ROOT

# Cargo builds again when PHP or PHP_CONFIG changes, so every way gets the same ones.
SHARED = {
    "CARGO_TARGET_DIR": str(ROOT / os.environ.get("CARGO_TARGET_DIR", "target/install")),
    "PHP_CONFIG": shutil.which(os.environ.get("PHP_CONFIG", "php-config")),
    "PHP": PHP,
}
NOT_INHERITED = {"MAKEFLAGS", "MAKELEVEL", "SUDO_USER", "PREFIX", "DESTDIR", "INSTALL_ROOT", "DEBFULLNAME", "DEBEMAIL"}


@dataclass
class Folder:
    path: Path

    def run(self, script, succeeds=True):
        """What a piece of shell prints, on both streams."""
        env = {name: value for name, value in os.environ.items() if name not in NOT_INHERITED} | SHARED
        command = ["sh", "-ec", f"exec 2>&1; {script}"]
        done = subprocess.run(command, cwd=self.path, env=env, stdout=subprocess.PIPE, text=True, timeout=1800)
        assert (done.returncode == 0) == succeeds, done.stdout[-5000:]
        return done.stdout


@pytest.fixture(scope="session")
def make_clone(tmp_path_factory):
    """The origin holds the checkout as it is now, with what is not yet committed."""
    origin = tmp_path_factory.mktemp("origin")
    listed = Folder(ROOT).run("git ls-files -z --cached --others --exclude-standard").split("\0")
    files = [name for name in listed if (ROOT / name).is_file()]
    for name in files:
        (origin / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, origin / name)
    Folder(origin).run("git init -q; git add -Af; git -c user.name=test -c user.email=test@test.invalid commit -qm all")

    def make():
        folder = Folder(tmp_path_factory.mktemp("clone"))
        folder.run(f"git clone -q file://{origin} .")
        # Cargo judges by dates, so with these it builds only what has changed since the last clone.
        for name in files:
            os.utime(folder.path / name, ns=((origin / name).stat().st_mtime_ns,) * 2)
        return folder

    return make


@pytest.fixture
def clone(make_clone):
    return make_clone()
