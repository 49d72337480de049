"""Holds docs/troubleshooting.md to the messages that the extension really has."""

import re

import pytest

from harness.fpm import fpm
from harness.php import APCU, HEARTH, ROOT, php, write

PAGE = (ROOT / "docs/troubleshooting.md").read_text()
TABLES = "".join(re.findall(r"^\| Message \|.*?\n(?!\|)", PAGE, re.M | re.S))
QUOTED = [text for _, text in re.findall(r"^\| (``?)(.+?)\1 \|", TABLES, re.M)]

LITERAL = r'"(?:[^"\\]|\\.)*"'
# The calls that tell an operator something, up to the first text among their arguments.
TELLING = r"\b(?:\w+_at_startup|note_for_server|notes::add\w*|error::log|log::write)\((?!\s*Level::Info)[^;\"]*?"


def literals(files, before=""):
    """Rust's string literals as the page writes them, with … for each placeholder."""
    for file in files:
        code = re.sub(r"^\s*//.*|'\\?\"'", "", file.read_text(), flags=re.M)
        for literal in re.findall(f"{before}({LITERAL})", code, re.S):
            text = re.sub(r"\\\n\s*", "", literal[1:-1]).replace('\\"', '"')
            yield " ".join(re.sub(r"\{[^{}]*\}", "…", text).removeprefix("Hearth: ").split())


def test_every_quoted_message_is_in_the_source():
    known = set(literals([*ROOT.glob("src/**/*.rs"), *ROOT.glob("core/src/**/*.rs")]))
    assert len(QUOTED) > 50
    assert [text for text in QUOTED if not any(literal.endswith(text) for literal in known)] == []


def test_every_message_for_operators_is_quoted():
    told = {
        *literals(ROOT.glob("src/**/*.rs"), TELLING),
        *literals([ROOT / "core/src/cache/file/refusal.rs"], r"write!\(f, "),
    }
    assert len(told) > 40
    # A text with hardly any words of its own only joins others.
    worded = [text for text in told if len(re.findall(r"[a-z]{2,}", text)) > 3]
    assert sorted(text for text in worded if not any(text.endswith(quoted) for quoted in QUOTED)) == []


def quoted_for(line):
    """The most exact of the page's messages that fits a line of the log."""
    fitting = [text for text in QUOTED if re.search(".+".join(map(re.escape, text.split("…"))), line)]
    return max(fitting, key=len, default=None)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (APCU, "APCu is enabled too"),
        (HEARTH, "enabled twice"),
        (["hearth.segment=/nowhere/cache"], "private cache"),
        (["hearth.segmnet=x"], "there is no setting"),
        (["APC.ttl=1"], "Write it as"),
        (["apc.shm_size=lots"], "must be"),
        (["apc.serializer=none_such"], "no loaded extension"),
        (["apc.mmap_file_mask=/tmp/x"], "anonymous memory"),
        (["apc.preload_path=/nowhere"], "Nothing is preloaded"),
        (["opcache.enable_cli=1", "opcache.memory_consumption=1"], "at least 8"),
        (["opcache.enable_cli=1", "opcache.jit_buffer_size=8M", "opcache.jit=tracing"], "load OPcache"),
        (["opcache.enable_cli=1", "apc.stat=0"], "which APCu ignores"),
    ],
)
def test_what_start_up_prints_is_found_on_the_page(settings, words):
    [line] = [line for line in php([*HEARTH, *settings], "-r", "").splitlines() if "Hearth" in line]
    assert words in quoted_for(line)


def test_what_a_server_logs_is_found_on_the_page(tmp_path):
    log, pool = tmp_path / "log", ["php_admin_value[apc.shm_size]=64M"]
    with fpm([*HEARTH, f"error_log={log}", "apc.smart=1", "apc.ttl=60s"], pools={"www": pool}) as server:
        server.get(write(tmp_path / "index.php", ""))
    assert set(map(quoted_for, log.read_text().splitlines())) == {
        "… has no effect: …",
        '…="…" is read as …',
        "…=… has no effect in a pool: …",
    }
