"""The installers take a thread-safe PHP."""

import os
import shutil
import subprocess
from pathlib import Path

from harness.php import LIBRARY, ROOT, php, php_config


def test_configure_accepts_it(tmp_path):
    shutil.copy(ROOT / "config.m4", tmp_path)
    shutil.copytree(ROOT / "packaging", tmp_path / "packaging")
    tools = Path(php_config("--prefix")) / "bin"
    steps = f"{tools}/phpize && ./configure --with-php-config={tools}/php-config"
    subprocess.run(steps, shell=True, cwd=tmp_path, check=True, capture_output=True)
    assert f"PHP_CONFIG = {tools}/php-config\n" in (tmp_path / "Makefile").read_text()


def test_what_is_installed_loads(tmp_path):
    install = [ROOT / "packaging/install.sh", "install", LIBRARY]
    subprocess.run(install, env=os.environ | {"DESTDIR": str(tmp_path)}, check=True, capture_output=True)
    settings = [f"extension_dir={tmp_path}{php_config('--extension-dir')}", "extension=hearth"]
    assert php(settings, "-r", "echo PHP_ZTS, apcu_inc('n', 7);") == "17"
