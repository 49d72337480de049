"""Generated sequences of requests, with edits, deploys and resets between them, get plain PHP's answers.

HEARTH_SEEDS=first:last chooses the programs.
"""

import json
import os
import re
import shutil
from collections import Counter
from contextlib import nullcontext
from difflib import unified_diff
from pathlib import Path
from urllib.parse import quote

import pytest
from differential.programs import FUNCTIONS, NAMES, VERSIONS, Author

from harness.fpm import fpm
from harness.php import HAS_OWN_OPCACHE, HEARTH, backdate, write

SEEDS = range(
    *map(int, os.environ.get("HEARTH_SEEDS", "0:600" if os.environ.get("HEARTH_SOAK") else "0:24").split(":"))
)
FOLDS_A_FAILED_CLASS = {198}
RUNS = 40
COMMON = ["html_errors=0", "zend.assertions=1", "fatal_error_backtraces=0"]
POOLS = {
    "www": [],
    "other": [
        "php_admin_flag[short_open_tag]=on",
        "php_admin_value[precision]=5",
        "php_admin_value[zend.assertions]=0",
        "php_admin_value[disable_functions]=ucwords",
    ],
}
# What the cache is given, and whether it has to be told of changes.
CACHES = [
    (["opcache.revalidate_freq=0", "opcache.protect_memory=1"], False),
    (["opcache.validate_timestamps=0"], True),
    (["opcache.revalidate_freq=0", "hearth.watch_files=0", "opcache.interned_strings_buffer=0"], False),
]


def deploy(root, number, files):
    for name, code in files.items():
        write(root / f"releases/{number}/{name}", code)
    (root / "next").symlink_to(f"releases/{number}")
    (root / "next").rename(root / "current")


def answer(server, root, plan, pool):
    status, page = server.request(root / "driver.php", f"plan={quote(json.dumps(plan))}", pool=pool)
    # The number in an anonymous class's name counts what the process has compiled before.
    return re.sub(r"(:\d+\$)[0-9a-f]+", r"\1", f"{status}\n{page}")


@pytest.mark.soak
@pytest.mark.parametrize("seed", SEEDS)
def test_every_answer_is_that_of_plain_php(seed, tmp_path):
    if seed in FOLDS_A_FAILED_CLASS:
        pytest.skip("NOT RUN: plain PHP answers with a constant of a class that does not exist (docs/compatibility.md)")
    author, (settings, needs_resets) = Author(seed), CACHES[seed % len(CACHES)]
    for source in [
        Path(__file__).parent / "differential/driver.php",
        "/usr/share/php/Composer/Autoload/ClassLoader.php",
    ]:
        backdate(Path(shutil.copy(source, tmp_path)))
    files = author.files()
    deploy(tmp_path, 0, files)
    uncached = ["opcache.enable=0"] * HAS_OWN_OPCACHE
    # Another server, with other addresses, then gets each request first and leaves its scripts in a file cache.
    is_from_disk = seed % 4 == 3
    settings = [*COMMON, *HEARTH, *settings, *[f"opcache.file_cache={tmp_path}"] * is_from_disk]
    with (
        fpm([*COMMON, *uncached, "realpath_cache_size=0"], pools=POOLS) as plain,
        fpm(settings, workers=1 + seed % 2, pools=POOLS) as server,
        fpm([*settings, "opcache.file_cache_only=1"], pools=POOLS) if is_from_disk else nullcontext() as writer,
    ):
        plan, figures = author.plan(tmp_path), Counter()
        for run in range(1, RUNS + 1):
            pool = "other" if author.chance(10) else "www"
            expected = answer(plain, tmp_path, plan, pool)
            for asked in [writer] * is_from_disk + [server] * author.pick(1, 1, 2, 10):
                actual = answer(asked, tmp_path, plan, pool)
                # Plain PHP can crash on these programs too, and then there is no answer to agree with.
                if expected != actual and not expected.startswith("502"):
                    difference = unified_diff(expected.splitlines(), actual.splitlines(), "plain", "cached", n=1)
                    pytest.fail("\n".join([f"run {run}: {plan}", *difference, asked.log()]), pytrace=False)
            plan = author.plan(tmp_path) if author.chance(15) else author.vary(plan, tmp_path)

            change = author.pick(*["none"] * 15, "edit", "edit", "deploy", "reset")
            name, version = author.pick(*NAMES, *FUNCTIONS), author.pick(*VERSIONS)
            if change in ("edit", "deploy"):
                files[file := f"{name}.{version}.php"] = author.file(name, version)
            if change == "edit":
                path = write(tmp_path / "current" / file, files[file])
                assert not needs_resets or server.run(f"return opcache_invalidate('{path}');")
            elif change == "deploy":
                deploy(tmp_path, run, files)
            if change == "reset" or (change == "deploy" and needs_resets) or run == RUNS:
                status = server.run("$status = hearth_status()['script_cache']; opcache_reset(); return $status;")
                figures.update({name: status[name] for name in ["hits", "file_cache_reads", "file_cache_writes"]})
        assert figures["hits"] > 10 * RUNS
        assert not is_from_disk or figures["file_cache_reads"] > 5 * figures["file_cache_writes"]
