"""With a check at every request, a change made before a request is seen by it, watched or not."""

import os
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, write

SETTINGS = [*HEARTH, "opcache.revalidate_freq=0", "opcache.file_update_protection=0"]


def rewrite(root, code):
    (root / "current/lib/a.php").write_text(code)


def write_through_a_hard_link(root, code):
    (root / "link.php").write_text(code)


def rename_over(root, code):
    write(root / "new.php", code).rename(root / "current/lib/a.php")


def replace_the_directory(root, code):
    write(root / "new/a.php", code)
    (root / "current/lib").rename(root / f"old{code[-3:-1]}")
    (root / "new").rename(root / "current/lib")


def swap_the_symlink(root, code):
    (root / "next").symlink_to(write(root / f"r{code[-3:-1]}/lib/a.php", code).parents[1])
    (root / "next").rename(root / "current")


def overflow_the_queue(root, code):
    # Alternating, since the kernel merges equal events. The change that counts comes after the overflow.
    for _ in range(9000):
        os.utime(root / "index.php"), os.utime(root / "other.php")
    rewrite(root, code)


CHANGES = [rewrite, write_through_a_hard_link, rename_over, replace_the_directory, swap_the_symlink, overflow_the_queue]


def watches(server):
    infos = Path(f"/proc/{server.workers()[0]}/fdinfo").iterdir()
    return sum(info.read_text().count("inotify wd:") for info in infos)


@pytest.mark.parametrize("watching", [1, 0])
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_seen_by_the_next_request(tmp_path, change, watching):
    (tmp_path / "link.php").hardlink_to(write(tmp_path / "first/lib/a.php", "<?php echo 10;"))
    (tmp_path / "current").symlink_to("first")
    write(tmp_path / "other.php", "")
    includes = "require __DIR__ . '/other.php'; require __DIR__ . '/current/lib/a.php'; require 'current/lib/a.php';"
    script = write(tmp_path / "index.php", f"<?php {includes}")
    with fpm([*SETTINGS, f"hearth.watch_files={watching}"], workers=2) as server:
        for number in range(10, 16):
            assert [server.get(script) for _ in range(5)] == [f"{number}{number}"] * 5
            change(tmp_path, f"<?php echo {number + 1};")
        assert (watches(server) > 0) == bool(watching)


@pytest.mark.parametrize("watching", [1, 0])
@pytest.mark.parametrize("include", ["require 'current/a.php';", "require_once './current/a.php';", "require 'a.php';"])
def test_a_relative_name_follows_a_swapped_symlink(tmp_path, include, watching):
    script = write(tmp_path / "index.php", f"<?php set_include_path('/nowhere:{tmp_path}/current'); {include}")
    with fpm([*SETTINGS, f"hearth.watch_files={watching}"], workers=2) as server:
        for number in range(4):
            (tmp_path / "next").symlink_to(write(tmp_path / f"r{number}/a.php", f"<?php echo {number};").parent)
            (tmp_path / "next").rename(tmp_path / "current")
            assert [server.get(script) for _ in range(4)] == [str(number)] * 4


def test_a_request_sees_its_own_write_to_a_watched_file(tmp_path):
    library = write(tmp_path / "a.php", "<?php echo 0;")
    rewrite = f"isset($_GET['n']) && file_put_contents('{library}', '<?php echo 1;');"
    code = f"require '{library}'; {rewrite} require '{library}';"
    script = write(tmp_path / "index.php", f"<?php {code}")
    with fpm(SETTINGS) as server:
        assert [server.get(script), server.get(script), server.get(script, "n")] == ["00", "00", "01"]
