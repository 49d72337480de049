"""The status page's guards, in conditions that could switch them off, and each wrong way to set its password."""

import os
import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import urlencode

import pytest

from harness.fpm import Server, fpm
from harness.manual import blocks
from harness.php import APCU, HEARTH, ROOT, php, write

SETTING = "HEARTH_STATUS_PASSWORD_HASH"
NO_FILES = "sys_temp_dir=/nowhere"
FULL = ["apc.shm_size=1M", "hearth.keep_prefixes=kept"]
FILL = 'for ($i = 0; @apcu_store("kept$i", $i); $i++);'


@cache
def digest(password="right"):
    return php([], "-r", f"echo password_hash('{password}', PASSWORD_BCRYPT, ['cost' => 4]);")


def config(value):
    return f"<?php const {SETTING} = '{value}';"


@dataclass
class Page:
    server: Server
    script: Path

    def post(self, fields, **head):
        body = urlencode(fields).encode()
        head |= {"CONTENT_TYPE": "application/x-www-form-urlencoded", "CONTENT_LENGTH": str(len(body))}
        exchange = self.server.start(self.script, **head)
        exchange.send(body)
        return exchange.answer()

    def attempt(self, password="right", **head):
        return self.post({"action": "login", "password": password}, **head)

    def log_in(self, password="right", **head):
        answer = self.attempt(password, **head)
        assert answer.status == 303, answer.body[-2000:]
        return answer.headers["Set-Cookie"].partition(";")[0]

    def token(self, cookie, **head):
        """None unless the cookie is a login."""
        found = re.search(r'name="token" value="(\w+)"', self.server.get(self.script, HTTP_COOKIE=cookie, **head))
        return found and found[1]

    def cause(self):
        shown = self.server.get(self.script, "tab=login")
        assert shown.startswith("<!doctype html>") and self.attempt().status == self.attempt("").status == 403
        return re.search('id="cause">(.*?)<', shown)[1]


@pytest.fixture
def serve(open_folder):
    @contextmanager
    def serve(settings=(), conf=True, pool=(), workers=1):
        script = shutil.copy(ROOT / "web/apc.php", open_folder / "apc.php")
        if conf:
            write(open_folder / "apc.conf.php", config(digest()) if conf is True else conf)
        with fpm([*HEARTH, f"sys_temp_dir={open_folder}", *settings], workers, {"www": list(pool)}) as server:
            yield Page(server, script)

    return serve


@pytest.mark.parametrize(
    ("settings", "between"),
    [(["apc.enabled=0"], ""), (FULL, FILL), ([], "apcu_clear_cache();"), ([NO_FILES], "")],
    ids=["cache off", "cache full", "cache being emptied", "no temporary directory"],
)
def test_guessing_is_limited_and_the_operator_can_still_log_in(serve, settings, between):
    with serve(settings) as page:
        for _ in range(10):
            page.server.run(between)
            assert "not the password" in page.attempt("guess").body
        assert "Too many attempts" in page.attempt().body
        assert page.token(page.log_in(REMOTE_ADDR="127.0.0.2"))


@pytest.mark.parametrize("settings", [["apc.enabled=0"], FULL, ["disable_functions=apcu_delete"]])
def test_attempts_that_cannot_be_counted_are_refused_whatever_the_password(serve, settings):
    with serve([NO_FILES, *settings]) as page:
        settings is FULL and page.server.run(FILL)
        for answer in [page.attempt(), page.attempt("guess")]:
            assert answer.status == 403 and "cannot be counted" in answer.body and "Warning" not in answer.body


def test_the_limits_hold_for_attempts_at_once_and_from_many_addresses(serve):
    with serve(workers=4) as page, ThreadPoolExecutor(8) as threads:

        def judged(addresses):
            answers = threads.map(lambda address: page.attempt("guess", REMOTE_ADDR=address), addresses)
            return sum("not the password" in answer.body for answer in answers)

        assert judged(["::1"] * 40) == 10
        assert judged(f"fd00::{number}" for number in range(120)) == 90


def test_the_limit_and_a_login_end_in_time(serve, open_folder, monkeypatch):
    with serve() as page:
        cookie = page.log_in()
        assert "Too many" in [page.attempt("guess") for _ in range(11)][-1].body
    monkeypatch.setenv("LD_PRELOAD", str(next(Path("/usr/lib").glob("*/faketime/libfaketime.so.1"))))
    for later, is_logged_in in [("+2m", True), ("+9h", False)]:
        monkeypatch.setenv("FAKETIME", later)
        with serve() as page:
            assert bool(page.token(cookie)) == is_logged_in and page.log_in()


@pytest.mark.parametrize("planted", ["symlink", "open folder"])
def test_a_folder_that_others_could_change_is_not_trusted(serve, open_folder, tmp_path, planted):
    folder = open_folder / f"hearth-status-{os.getuid()}"
    folder.symlink_to(tmp_path) if planted == "symlink" else (folder.mkdir(), folder.chmod(0o777))
    with serve() as page:
        assert page.token(page.log_in()) and list(folder.iterdir()) == []


@pytest.mark.parametrize(
    "settings",
    [
        [],
        [NO_FILES],
        ["sys_temp_dir=/var/tmp", f"open_basedir={tempfile.gettempdir()}"],
        ["disable_functions=flock"],
        ["disable_functions=tmpfile,getenv,file_get_contents"],
    ],
    ids=str,
)
def test_logging_out_ends_that_login_for_good_and_no_other(serve, settings):
    with serve(settings) as page:
        cookie, other = page.log_in(), page.log_in()
        token = page.token(cookie)
        assert page.post({"action": "logout", "token": token}, HTTP_COOKIE=cookie).status == 303
        assert page.token(other) and page.token(other) != token
        page.server.run("apcu_clear_cache(); apcu_store('k', 1);")
        assert page.post({"action": "clear", "token": token}, HTTP_COOKIE=cookie).status == 403
        assert page.server.run("return apcu_exists('k');")


def test_a_new_password_counts_at_once_though_scripts_are_never_checked(serve, open_folder):
    with serve(["opcache.validate_timestamps=0"]) as page:
        cookie = page.log_in()
        write(open_folder / "apc.conf.php", config(digest("new")))
        assert not page.token(cookie) and page.attempt().status == 403 and page.token(page.log_in("new"))


def test_the_cookie_is_secure_wherever_the_browser_uses_https(serve):
    secure = {"HTTPS": "on", "HTTP_X_FORWARDED_PROTO": "https, http", "HTTP_X_FORWARDED_SSL": "on"}
    secure |= {"HTTP_FORWARDED": "for=192.0.2.1;proto=https", "HTTP_ORIGIN": "https://localhost"}
    plain = {"HTTPS": "off", "HTTP_X_FORWARDED_PROTO": "http", "HTTP_ORIGIN": "http://localhost"}
    with serve() as page:
        for name, value in secure.items():
            assert "; secure" in page.attempt(**{name: value}).headers["Set-Cookie"], name
        assert "; secure" not in page.attempt(**plain).headers["Set-Cookie"]


@pytest.mark.parametrize(
    ("conf", "words"),
    [
        (None, "No password is set"),
        (config(digest()[:-1]), "truncated"),
        (config("$argon2id$v=19$m=65536,t=4,p=1$c2FsdHNhbHRzYWx0$aGFzaGhhc2g"), "truncated"),
        (config("right"), "plain password"),
        (config(""), "empty hash"),
        (f"<?php define('{SETTING}', '\"{digest()}\"');", "quotes around it"),
        (f"<?php define('{SETTING}', ['right']);", "as a string"),
        (digest(), "does not start with &lt;?php"),
        (f"<?php\nconst {SETTING} = 'right' right;", "ParseError on line 2"),
        (
            "<?php defaults('ADMIN_USERNAME', 'apc');\ndefaults('ADMIN_PASSWORD', 'right'); ?>\n\n",
            "left over from APCu",
        ),
        ("<?php define('USE_AUTHENTICATION', 0);", "left over from APCu"),
    ],
    ids=lambda value: "" if not value or "$" in value or "<" in value else value,
)
def test_a_file_without_a_usable_hash_is_explained_and_never_quoted(serve, conf, words):
    with serve(conf=conf) as page:
        cause = page.cause()
        assert words in cause and "right" not in cause and digest()[7:20] not in cause
        assert page.server.get(page.script, "format=json").startswith("{")


@pytest.mark.parametrize("quote", ["", "'", '"'])
def test_a_hash_that_a_pool_has_swallowed_is_explained(serve, quote):
    with serve(conf=None, pool=[f"env[{SETTING}]={quote}{digest()}{quote}"]) as page:
        assert "env[] takes a value that starts with $" in page.cause()


def test_the_manuals_line_passes_a_hash_on_even_with_a_newline(serve, monkeypatch):
    monkeypatch.setenv(SETTING, f"{digest()}\n")
    [line] = blocks("docs/monitoring.md", "The password")
    with serve(conf="<?php defaults('ADMIN_PASSWORD', 'old');", pool=[line.text]) as page:
        assert page.token(page.log_in()) and "has a newline" in page.server.get(page.script, "tab=login")


@pytest.mark.parametrize(
    "conf",
    [
        f'<?php const {SETTING} = "{digest()}";',
        f"<?php defaults('ADMIN_PASSWORD', 'old');\ndefine('{SETTING}', '{digest()}');",
        f"<?php const {SETTING} = '{php([], '-r', 'echo password_hash(chr(120), PASSWORD_ARGON2ID);')}'; // x",
    ],
    ids=["in double quotes", "added to APCu's file", "Argon2"],
)
def test_other_ways_to_write_the_file_work(serve, conf):
    with serve(conf=conf) as page:
        assert page.token(page.log_in("x" if "argon2" in conf else "right"))


def test_a_guard_in_apcus_file_still_keeps_strangers_out(serve):
    with serve(conf="<?php defaults('ADMIN_PASSWORD', 'old'); $_SERVER['REMOTE_ADDR'] == '::1' or exit('No');") as page:
        assert page.server.get(page.script, "format=json") == "No"


@pytest.mark.skipif(os.getuid() != 0, reason="NOT RUN: only root can start a pool of another user")
def test_a_file_that_php_cannot_read_is_explained(serve, open_folder):
    with serve(pool=["user=nobody", "group=nogroup"]) as page:
        (open_folder / "apc.conf.php").chmod(0o600)
        assert "cannot be read" in page.cause()


def test_without_hearth_the_page_fails_and_says_who_is_loaded():
    with fpm(APCU) as server:
        status, text = server.request(ROOT / "web/apc.php", "format=prometheus")
        assert status == 503 and "APCu is loaded, and Hearth is not" in text
