"""`make install` and phpize, into a folder that stands for /."""

import json
from pathlib import Path

import pytest

from harness import sites
from harness.fpm import fpm
from harness.manual import blocks
from harness.php import PHP, ROOT, VERSION, php_config

EXTENSION = php_config("--extension-dir").lstrip("/") + "/hearth.so"
INI = f"etc/php/{VERSION}/mods-available/hearth.ini"
OWN = [
    "bin/hearth",
    "lib/systemd/system/hearth-follow.service",
    "share/bash-completion/completions/hearth",
    "share/hearth/alerts.yml",
    "share/hearth/apc.php",
    "share/hearth/hearth.ini",
]
INSTALLED = {EXTENSION, INI, *(f"usr/local/{name}" for name in OWN)}


def files(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}


def other_php_config(folder, cases):
    """This PHP's php-config, but for the answers in `cases`."""
    arms = "".join(f'{option}) echo "{answer}" ;;\n' for option, answer in cases.items())
    script = folder / "php-config"
    script.write_text(f'#!/bin/sh\ncase $1 in\n{arms}*) exec php-config "$@" ;;\nesac\n')
    script.chmod(0o755)
    return script


def assert_serves_mediawiki(clone, root):
    """With nothing of Hearth's but what lies under `root`."""
    extensions = root / "extensions"
    extensions.mkdir()
    for library in [*Path(php_config("--extension-dir")).glob("*.so"), root / EXTENSION]:
        (extensions / library.name).unlink(missing_ok=True)
        (extensions / library.name).symlink_to(library)
    ini = [line for line in (root / INI).read_text().splitlines() if line and not line.startswith(";")]
    settings = [f"extension_dir={extensions}", *ini, f"hearth.segment={root}/cache"]
    with sites.mediawiki() as site, fpm([*settings, *sites.EXTENSIONS], workers=2) as server:
        for _ in range(3):
            site.visit(server)
        status = server.run("return hearth_status();")
        assert status["script_cache"]["hits"] > 500
        assert status["user_cache"]["hits"] > 0
        assert json.loads(server.get(root / "usr/local/share/hearth/apc.php", "format=json"))["user_cache"]["hits"] > 0

        server.run("return apcu_store('greeting', 'from the server');")
        (extensions / "hearth.ini").write_text("\n".join(settings))
        command = f"PHP_INI_SCAN_DIR={extensions} {root}/usr/local/bin/hearth get greeting"
        assert "from the server" in clone.run(command)


def test_make_install_serves_mediawiki(clone, tmp_path):
    clone.run(f"make; make install DESTDIR={tmp_path}")
    assert files(tmp_path) == INSTALLED
    assert_serves_mediawiki(clone, tmp_path)
    assert clone.run("git status --porcelain") == ""


def test_phpize_serves_mediawiki_and_leaves_the_other_targets_working(clone, tmp_path):
    root = tmp_path / "root"
    clone.run('phpize; ./configure --with-php-config="$PHP_CONFIG"; unset PHP PHP_CONFIG; make -j2')
    assert (clone.path / "modules/hearth.so").is_file()
    clone.run(f"unset PHP PHP_CONFIG; make install INSTALL_ROOT={root}")
    assert files(root) == INSTALLED
    clone.run(f"make uninstall INSTALL_ROOT={root}")
    assert files(root) == set()
    clone.run(f"SUDO_USER=builder make install INSTALL_ROOT={root} CARGO=false")
    assert_serves_mediawiki(clone, root)

    assert clone.run("git status --porcelain") == ""
    clone.run(f"make build; phpcs; phpize --clean; make install DESTDIR={tmp_path}/again")
    assert files(tmp_path / "again") == INSTALLED
    assert clone.run("git status --porcelain") == ""


def test_the_manuals_dockerfile_builds_all_the_files(clone, tmp_path):
    dockerfile = blocks("docs/containers.md", "Building the image")[0].text
    [build] = [line.removeprefix("RUN ") for line in dockerfile.splitlines() if line.startswith("RUN phpize")]
    clone.run(build.replace("=/out", f"={tmp_path}"))
    assert files(tmp_path) == INSTALLED


def test_configure_works_from_another_folder(clone, tmp_path):
    clone.run(f"phpize; cd {tmp_path}; {clone.path}/configure; make install INSTALL_ROOT={tmp_path}/root")
    assert files(tmp_path / "root") == INSTALLED


def test_configure_names_what_is_missing(clone):
    assert "built with cargo, which was not found" in clone.run("phpize; ./configure CARGO=/no/cargo", succeeds=False)


def test_clean_spares_other_libraries(clone):
    clone.run("phpize; ./configure; make; mkdir -p target/tools; touch target/tools/other.so")
    clone.run("unset CARGO_TARGET_DIR; make clean; test -e target/tools/other.so; test ! -e modules/hearth.so")


def test_uninstall_disables_and_removes_everything(clone, tmp_path):
    root = tmp_path / "a b"
    clone.run(f"make install DESTDIR='{root}' PREFIX=/opt/hearth")
    assert files(root) == {EXTENSION, INI, *(f"opt/hearth/{name}" for name in OWN)}
    link = root / f"etc/php/{VERSION}/fpm/conf.d/20-hearth.ini"
    link.parent.mkdir(parents=True)
    link.symlink_to(f"/{INI}")
    clone.run(f"make uninstall DESTDIR='{root}' PREFIX=/opt/hearth")
    assert files(root) == set()


def test_an_edited_ini_is_never_lost(clone, tmp_path):
    clone.run(f"make install DESTDIR={tmp_path}; echo apc.shm_size=1G >>{tmp_path}/{INI}")
    assert clone.run(f"make install DESTDIR={tmp_path}; make uninstall DESTDIR={tmp_path}").count("Kept") == 2
    assert files(tmp_path) == {INI}
    assert (tmp_path / INI).read_text().endswith("apc.shm_size=1G\n")


def test_php_config_decides_where_the_files_go(clone, tmp_path):
    answers = {"--prefix": "/opt/php", "--extension-dir": "/opt/php/ext", "--ini-dir": "/opt/php/conf.d"}
    options = f"PHP_CONFIG={other_php_config(tmp_path, answers)} DESTDIR={tmp_path}/root SUDO_USER=builder"
    assert "to /opt/php/conf.d" in clone.run(f"make; make install {options}")
    assert files(tmp_path / "root/opt/php") == {"ext/hearth.so", *OWN}
    assert (tmp_path / "root/opt/php/bin/hearth").read_text().startswith(f"#!{PHP}\n<?php")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("PHP_CONFIG=/no/php-config", "cannot run /no/php-config"),
        ("PREFIX=here", "PREFIX must be an absolute path"),
        ("LIBRARY=unbuilt.so", "there is no unbuilt.so"),
        ("LIBRARY=LICENSE", "cannot load LICENSE"),
    ],
)
def test_a_refused_install_names_the_cause_and_writes_nothing(options, cause, clone, tmp_path):
    assert cause in clone.run(f"make install SUDO_USER=builder DESTDIR={tmp_path} {options}", succeeds=False)
    assert files(tmp_path) == set()


def test_pie_knows_every_platform_requirement():
    """Unlike Composer it has no php-64bit, and finds no version that asks for it."""
    assert set(json.loads((ROOT / "composer.json").read_text())["require"]) == {"php"}
