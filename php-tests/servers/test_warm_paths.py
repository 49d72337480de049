"""A path that a worker knows gets the answer that plain PHP gives, whoever changes it and however."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import BUILT_IN, HAS_OWN_OPCACHE, HEARTH, write

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="NOT RUN: only root can mount, and change users")

EXTENSIONS = [f"extension={name}" for name in ["posix", "phar"] if name not in BUILT_IN]
NAMES = ["one/file", "one/none", "one/sub", "one/sub/none", "current/file", "current/none", "dangling", "one/file/"]
NAMES += ["one/sub/../file", "one/none/../file", "one/./none", "current/../two/file"]
ENTRY = f"""<?php
    $root = $_SERVER['ROOT'];
    function look() {{
        foreach ({NAMES} as $name) {{
            foreach (['is_file', 'file_exists', 'is_dir', 'is_readable', 'realpath'] as $function) {{
                echo "$function($name) = ", var_export($function("$GLOBALS[root]/$name"), true), "\\n";
            }}
        }}
    }}
    look();
    try {{ eval($_SERVER['CODE']); }} catch (Throwable $error) {{ echo $error; }}
    look();
"""
# Each runs in a request, between two looks at paths that its worker knows.
CHANGES = {
    "a new file": 'touch("$root/one/none");',
    "a new directory": 'mkdir("$root/one/sub/none");',
    "a deletion": 'unlink("$root/one/file");',
    "a deletion by another process": 'exec("rm -r $root/one");',
    "a new file of another process": 'exec("touch $root/one/none $root/nowhere");',
    "a renamed directory": 'rename("$root/one", "$root/old");',
    "a deploy": 'exec("cd $root; ln -s two next; mv -T next current");',
    "a hard link": 'link("$root/two/file", "$root/one/none");',
    "a deleted working directory": 'chdir("$root/one/sub"); exec("rmdir $root/one/sub");',
    "a file that is deleted while it is open": '$open = fopen("$root/one/file", "r"); exec("rm $root/one/file");',
    "a wrapper for files": "class All { function url_stat() { return ['mode' => 0100777]; } }"
    " stream_wrapper_unregister('file'); stream_wrapper_register('file', All::class);",
    "open_basedir": "ini_set('open_basedir', \"$root/two\");",
    "a relative name": "chdir(\"$root/one\"); for ($i = 0; $i < 9; $i++) var_dump(file_exists('file'));"
    " chdir($root); var_dump(file_exists('file'));",
    "no arguments": "file_exists();",
    "too many arguments": 'file_exists("$root/one/file", 1);',
    "other arguments": 'var_dump(file_exists(7), is_file(""), file_exists(filename: "$root/one/file"));',
    "a null byte": 'for ($i = 0; $i < 9; $i++) var_dump(file_exists("$root/one/file\\0")); realpath("$root/\\0");',
    # PHP goes on answering from its own caches, while the worker learns that the file is gone.
    "the stat cache": 'touch("$root/gone"); is_file("$root/gone"); exec("rm $root/gone");'
    ' for ($i = 0; $i < 9; $i++) var_dump(is_file("$root/gone"), file_exists("$root/gone"));',
    "the realpath cache": 'mkdir("$root/gone"); symlink("gone", "$root/link"); realpath("$root/gone");'
    ' exec("rmdir $root/gone"); foreach (["gone", "link", "./gone", "gone/", "gone/.", "gone/.."] as $name) {'
    ' for ($i = 0; $i < 9; $i++) file_exists("$root/$name"); var_dump(realpath("$root/$name")); }',
}


@pytest.fixture
def script(open_folder):
    return write(open_folder / "index.php", ENTRY)


def plant(script):
    root = script.with_name("tree")
    shutil.rmtree(root, ignore_errors=True)
    for name in ["one/file", "one/sub/.keep", "two/file", "two/none"]:
        write(root / name, "")
    (root / "one/sub/.keep").unlink()
    (root / "current").symlink_to("one")
    (root / "dangling").symlink_to("nowhere")
    return root


def answered(server):
    return server.run("return hearth_status()['warm_start']['paths_answered'];")


def queues(server):
    links = (link for pid in server.workers() for link in Path(f"/proc/{pid}/fd").iterdir())
    return sum(str(link.readlink()) == "anon_inode:inotify" for link in links)


def beside_plain_php(script, act, pool=()):
    """`act` gets a function that makes a request, and the tree. It returns what was seen."""
    seen = []
    for caches in [["opcache.enable=0"] * HAS_OWN_OPCACHE, HEARTH]:
        root = plant(script)
        with fpm([*EXTENSIONS, *caches], pools={"www": list(pool)}) as server:

            def ask(code="", server=server, root=root):
                return server.request(script, ROOT=str(root), CODE=code)

            before = [ask() for _ in range(3)]
            assert caches is not HEARTH or answered(server) > 100
            seen.append((before, act(ask, root)))
    assert seen[1] == seen[0]
    return seen[1]


@pytest.mark.parametrize("what", CHANGES)
def test_a_change_during_a_request_is_seen_as_in_plain_php(script, what):
    beside_plain_php(script, lambda ask, root: [ask(CHANGES[what]), ask()])


@as_root
def test_a_mount_is_seen_at_once(script):
    def act(ask, root):
        subprocess.run(["mount", "--bind", root / "two", root / "one"], check=True)
        try:
            during = [ask() for _ in range(4)]
        finally:
            subprocess.run(["umount", root / "one"], check=True)
        return [*during, ask()]

    before, after = beside_plain_php(script, act)
    assert after[0] != before[0]


@as_root
def test_a_directory_that_is_closed_to_the_pool_hides_its_files(script):
    def act(ask, root):
        (root / "one").chmod(0o700)
        return [ask() for _ in range(4)]

    before, after = beside_plain_php(script, act, ["user=nobody", "group=nogroup"])
    assert after[0] != before[0]


@as_root
def test_a_worker_that_changes_its_user_sees_what_that_user_does(script):
    def act(ask, root):
        (root / "one").chmod(0o700)
        ask('$quiet = "$root/one/sub/."; for ($i = 0; $i < 9; $i++) file_exists($quiet);')
        return ask('$quiet = "$root/one/sub/."; file_exists($quiet); posix_setuid(1); var_dump(file_exists($quiet));')

    assert "bool(false)" in beside_plain_php(script, act)[1][1]


@pytest.mark.parametrize(
    "settings",
    [
        ["hearth.warm_start=0"],
        ["hearth.watch_files=0"],
        ["opcache.validate_timestamps=0"],
        ["zend_extension=xdebug", "xdebug.mode=develop"],
    ],
)
def test_it_steps_aside_when_switched_off_or_beside_a_profiler(script, settings):
    root = plant(script)
    with fpm([*HEARTH, *settings]) as server:
        assert len({server.get(script, ROOT=str(root), CODE="") for _ in range(4)}) == 1
        assert (answered(server), queues(server)) == (0, 0)


def test_a_server_that_asks_little_takes_no_queue():
    with fpm(HEARTH) as server:
        for _ in range(100):
            server.run("return [file_exists('/etc/passwd'), is_file('/none')];")
        assert queues(server) == 0
        server.run("for ($i = 0; $i < 99; $i++) file_exists('/etc/passwd');")
        assert queues(server) == 1


def test_a_disabled_function_stays_disabled(script):
    with fpm([*HEARTH, "disable_functions=file_exists,posix_setuid"]) as server:
        assert "undefined function file_exists" in server.request(script, ROOT="/", CODE="")[1]
