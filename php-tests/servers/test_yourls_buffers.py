"""The YOURLS plugin's buffer, schedule and flush, under PHP-FPM against a real MariaDB. YOURLS is not needed."""

import json
import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from harness.fpm import Server, fpm
from harness.php import APCU, HEARTH, PHP_CGI, defines, extensions, flags, php, wait_for, write
from harness.servers import process_group
from harness.sites import mariadb
from harness.yourls import CACHES, Database

RIG = Path(__file__).parent / "yourls/rig.php"
FLUSH = "return $rig->flusher->flush();"
TABLES = """
    CREATE TABLE yourls_url (keyword VARCHAR(100) PRIMARY KEY, clicks INT UNSIGNED NOT NULL) COLLATE utf8mb4_bin;
    CREATE TABLE yourls_log (
        id SERIAL, click_time DATETIME, shorturl VARCHAR(100), referrer VARCHAR(200), user_agent VARCHAR(255),
        ip_address VARCHAR(41), country_code CHAR(2)
    ) CHARSET utf8mb4;
    INSERT INTO yourls_url VALUES ('a', 0), ('b', 0), ('12', 0);
"""
on_both_caches = pytest.mark.parametrize("server", CACHES, indirect=True)


@pytest.fixture
def database(running_database):
    running_database.empty()
    running_database.rows(TABLES)
    return running_database


@pytest.fixture
def server(request, database):
    with fpm([*CACHES[getattr(request, "param", "hearth")], *database.settings, "log_errors=1"], workers=4) as server:
        yield server


def rigged(code, **constants):
    return f"{defines(constants)} require '{RIG}'; $rig = new Rig(); {code}"


def run(server, code, **constants):
    return server.run(rigged(code, **constants))


def attempt(server, code, **constants):
    """The status and the body of a request that may be killed."""
    return server.request(server.folder / "eval.php", CODE=rigged(code, **constants))


def settings(**constants):
    code = f"""{defines(constants)} require '{RIG}';
        try {{ echo json_encode(new Hearth\\Yourls\\Settings()); }}
        catch (InvalidArgumentException $error) {{ echo json_encode($error->getMessage()); }}"""
    return json.loads(php(["extension=pdo"], "-r", code))


SETTINGS = [
    # The property, its name after YAPC_ and after APC_CACHE_, the default, and another value.
    ("writeTimeout", "WRITE_CACHE_TIMEOUT", "WRITE_TIMEOUT", 120, 1),
    ("readTimeout", "READ_CACHE_TIMEOUT", "READ_TIMEOUT", 3600, 2),
    ("longTimeout", "LONG_TIMEOUT", "LONG_TIMEOUT", 86400, 3),
    ("lockTimeout", "LOCK_TIMEOUT", "LOCK_TIMEOUT", 30, 4),
    ("maxLoad", "MAX_LOAD", "MAX_LOAD", 0.7, 2.5),
    ("hardTimeout", "WRITE_CACHE_HARD_TIMEOUT", "WRITE_HARD_TIMEOUT", 600, 5),
    ("backoffTime", "BACKOFF_TIME", "BACKOFF_TIME", 30, 6),
    ("maxUpdates", "MAX_UPDATES", "MAX_UPDATES", 200, 7),
    ("maxClicks", "MAX_CLICKS", "MAX_CLICKS", 30, 0),
    ("maxBuffered", "MAX_BUFFERED", "MAX_BUFFERED", 50000, 9),
    ("apiUser", "API_USER", "API_USER", "", False),
    ("statsShunt", "STATS_SHUNT", "STATS_SHUNT", "", "drop"),
    ("skipClickTracking", "SKIP_CLICKTRACK", "SKIP_CLICKTRACK", False, True),
    ("prefix", "ID", "ID", "yapcache-", "other-"),
    ("debug", "DEBUG", "DEBUG", False, True),
    ("redirectFirst", "REDIRECT_FIRST", "REDIRECT_FIRST", False, True),
    ("redirectCode", "REDIRECT_FIRST_CODE", "REDIRECT_FIRST_CODE", 301, 307),
]


def test_every_setting_has_its_default_and_both_prefixes():
    assert settings() == {name: default for name, _, _, default, _ in SETTINGS}
    changed = {name: value for name, *_, value in SETTINGS}
    assert settings(**{f"YAPC_{name}": value for _, name, _, _, value in SETTINGS}) == changed
    assert settings(**{f"APC_CACHE_{name}": value for _, _, name, _, value in SETTINGS}) == changed
    assert settings(YAPC_MAX_CLICKS="5", APC_CACHE_MAX_CLICKS=6)["maxClicks"] == 5


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("YAPC_MAX_UPDATES", -1),
        ("APC_CACHE_WRITE_TIMEOUT", "soon"),
        ("YAPC_LOCK_TIMEOUT", 0),
        ("YAPC_MAX_LOAD", "high"),
        ("YAPC_STATS_SHUNT", "off"),
        ("YAPC_API_USER", True),
        ("YAPC_DEBUG", "perhaps"),
        ("YAPC_ID", None),
        ("YAPC_REDIRECT_FIRST_CODE", 200),
    ],
)
def test_a_bad_setting_is_named(name, value):
    assert settings(**{name: value}).startswith(f"{name} must be ")


@on_both_caches
def test_a_flush_writes_everything_once_and_in_order(server, database):
    run(server, "$rig->visit('b', 2); $rig->visit('12'); $rig->visit('a', 3);")
    assert database.totals() == (0, 0)
    assert run(server, FLUSH) == {"clicks": 6, "rows": 6, "rejected": 0}
    assert run(server, FLUSH) == {"clicks": 0, "rows": 0, "rejected": 0}
    assert dict(database.rows("SELECT * FROM yourls_url")) == {"a": "3", "b": "2", "12": "1"}
    logged = database.rows("SELECT shorturl, click_time FROM yourls_log ORDER BY id")
    assert logged == [[keyword, "2020-01-02 03:04:05"] for keyword in ["b", "b", "12", "a", "a", "a"]]


def test_a_long_backlog_of_many_links_is_written_whole(server, database):
    database.rows("INSERT INTO yourls_url SELECT CONCAT('link', seq), 0 FROM seq_1_to_600")
    run(server, 'foreach (range(1, 600) as $n) { $rig->visit("link$n", 20); }')
    assert run(server, FLUSH) == {"clicks": 12000, "rows": 12000, "rejected": 0}
    assert database.number("SELECT COUNT(*) FROM yourls_url WHERE clicks = 20") == 600
    assert database.totals() == (12000, 12000)


def test_keywords_that_the_collation_equates_add_up(server, database):
    database.rows("ALTER TABLE yourls_url CONVERT TO CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci")
    run(server, f"$rig->visit('a', 2); $rig->visit('A', 3); {FLUSH}")
    assert database.totals() == (5, 5)


def test_text_stays_text(server, database):
    text = "x'), ('y\\\"; -- ? :name `é` \\"
    database.rows(f"INSERT INTO yourls_url VALUES (x'{text.encode().hex()}', 0)")
    run(server, f"$text = hex2bin('{text.encode().hex()}'); $rig->visit($text, 1, $text, $text); {FLUSH}")
    assert database.rows("SELECT shorturl, referrer, user_agent FROM yourls_log") == [[text] * 3]
    assert database.rows("SELECT * FROM yourls_url WHERE clicks") == [[text, "1"]]


def test_rejected_records_do_not_block_the_rest(server, database):
    database.rows("UPDATE yourls_url SET clicks = 4294967295 WHERE keyword = 'b'")
    visits = r"""$rig->visit('a', 9); $rig->visit('a', 1, "\xff\nforged"); $rig->visit('b'); $rig->visit('12', 9);
        $rig->visit('a', 1, str_repeat('r', 201));"""
    assert run(server, visits + FLUSH) == {"clicks": 20, "rows": 19, "rejected": 3}
    assert database.totals() == (4294967295 + 20, 19)
    assert run(server, "return $rig->buffer->ids();") == []
    wait_for(lambda: server.log().count("the database rejected") == 3, "the log")
    assert all("the database rejected" in line for line in server.log().splitlines() if "forged" in line)


def test_a_failed_flush_writes_nothing_and_keeps_everything(server, database):
    database.rows("RENAME TABLE yourls_log TO away")
    assert run(server, f"$rig->visit('a', 5); {FLUSH}") is None
    database.rows("RENAME TABLE away TO yourls_log")
    assert database.totals() == (0, 0)
    run(server, FLUSH)
    assert database.totals() == (5, 5)


def test_clicks_wait_out_a_stopped_database(tmp_path):
    database = Database(tmp_path / "db.sock")
    with fpm([*HEARTH, *database.settings]) as server:
        tries = run(server, "$rig->visit('a', 40); return array_map($rig->flushesAt(...), [1000, 1029, 1030]);")
        assert tries == [True, False, True]
        wait_for(lambda: "the flush failed" in server.log(), "the log")
        with mariadb(tmp_path):
            database.rows(TABLES)
            assert run(server, "return $rig->flushesAt(1060);")
            assert database.totals() == (40, 40)


@on_both_caches
@pytest.mark.parametrize(("moment", "written"), [("before", 0), ("after", 5)])
@pytest.mark.parametrize(("mishap", "answer"), [("killed", (502, "")), ("cut off", (200, "null"))])
def test_an_interrupted_flush_is_finished_by_the_next(server, database, mishap, answer, moment, written):
    assert attempt(server, f"$rig->visit('a', 5); $rig->mishap = '{mishap} {moment} commit'; {FLUSH}") == answer
    assert database.totals() == (written, written)
    run(server, f"$rig->visit('a', 2); {FLUSH}")
    assert database.totals() == (7, 7)
    assert run(server, "return [$rig->buffer->ids(), $rig->buffer->size()];") == [[], 0]


def test_servers_on_one_database_keep_their_own_receipts(server, database):
    attempt(server, f"$rig->visit('a', 5); $rig->mishap = 'killed after commit'; {FLUSH}")
    with fpm([*HEARTH, *database.settings]) as other:
        run(other, f"$rig->visit('a', 2); {FLUSH}")
    run(server, FLUSH)
    assert database.totals() == (7, 7)


def test_a_new_buffer_clears_away_old_receipts(server, database):
    run(server, f"$rig->visit('a'); {FLUSH}")
    database.rows("INSERT INTO yourls_hearth_receipts VALUES ('old', '', NOW() - INTERVAL 91 DAY)")
    run(server, f"$rig->visit('a'); {FLUSH}", YAPC_ID="second-")
    assert database.rows("SELECT LENGTH(buffer) FROM yourls_hearth_receipts") == [["32"], ["32"]]


def test_racing_flushes_that_are_killed_at_random_count_each_click_once(database):
    with fpm([*CACHES["hearth"], *database.settings], workers=3, pools={"www": [], "flush": []}) as both:

        def visit(_):
            assert run(both, "usleep(5000); return $rig->visit('a', 5) + $rig->visit('b', 5);") == 20

        def flush():
            loop = "apcu_store('flusher', getmypid()); $rig->flusher->flush();"
            code = rigged(f"while (!apcu_exists('stop')) {{ {loop} }}")
            deaths = 0
            while both.request(both.folder / "eval.php", pool="flush", CODE=code)[0] == 502:
                deaths += 1
            return deaths

        with ThreadPoolExecutor(3) as flushing, ThreadPoolExecutor(2) as visiting:
            flushers = [flushing.submit(flush) for _ in range(3)]
            try:
                visits = [visiting.submit(visit, n) for n in range(600)]
                while not visits[-1].done():
                    time.sleep(random.uniform(0.02, 0.06))
                    if (pid := both.run("return apcu_fetch('flusher');")) in both.workers():
                        with suppress(ProcessLookupError):
                            os.kill(pid, signal.SIGKILL)
                for done in visits:
                    done.result()
            finally:
                both.run("apcu_store('stop', true);")
        assert sum(flusher.result() for flusher in flushers) >= 5
        run(both, FLUSH)
    assert database.totals() == (6000, 6000)


def test_clicks_outlast_a_cache_that_overflows(database):
    with fpm([*CACHES["hearth"], "apc.shm_size=8M", *database.settings]) as server:
        churn = "for ($n = 0; $n < 500; $n++) { $rig->visit('a'); apcu_store(\"other$n\", random_bytes(100000)); }"
        run(server, churn)
        assert server.run('return count(array_filter(range(0, 499), fn ($n) => apcu_exists("other$n")));') < 100
        run(server, FLUSH)
    assert database.totals() == (500, 500)


def test_a_buffer_that_fills_the_cache_refuses_records_and_still_flushes(database):
    until_full = """for ($taken = 0; $more = $rig->visit('a', 1, str_repeat('r', 200)); $taken += $more);
        return $taken;"""
    with fpm([*CACHES["hearth"], "apc.shm_size=2M", *database.settings]) as server:
        taken = run(server, f"$rig->visit('a'); {FLUSH}")["rows"] * 2
        taken += run(server, until_full)
        assert 1000 < taken < 40000
        assert run(server, "$rig->schedule->noteFull(); return $rig->flushesAt(1000);")
        assert sum(database.totals()) == taken
        assert run(server, "return $rig->visit('a', 100);") == 200


@on_both_caches
def test_the_buffer_stops_at_its_bound_until_it_is_flushed(server, database):
    for _ in range(2):
        assert run(server, "return $rig->visit('a', 20);", YAPC_MAX_BUFFERED=10) == 10
        run(server, FLUSH)
    assert database.totals() == (10, 10)


def test_clicks_and_receipt_outlast_the_server_in_a_segment(database, tmp_path):
    lasting = [*CACHES["hearth"], f"hearth.segment={tmp_path}/segment", *database.settings]
    with fpm(lasting) as server:
        attempt(server, f"$rig->visit('a', 5); $rig->mishap = 'killed after commit'; {FLUSH}")
        run(server, "$rig->visit('b', 3);")
        for pid in [server.master.pid, *server.workers()]:
            os.kill(pid, signal.SIGKILL)
    with fpm(lasting) as server:
        assert run(server, FLUSH) == {"clicks": 3, "rows": 3, "rejected": 0}
    assert database.totals() == (8, 8)


MANY_LINKS = 'foreach (range(1, %d) as $n) { $rig->schedule->noteClick("link$n"); }'
SCHEDULES = {
    # The constants, what happens at time 1000, and whether requests at later times flush.
    "write timeout": ({}, "", {1120: False, 1121: True, 1241: False, 1242: True}),
    "no write timeout": ({"YAPC_WRITE_CACHE_TIMEOUT": 0}, "", {99999: False}),
    "clicks at the limit": ({}, "$rig->visit('a', 30); $rig->visit('b', 30);", {1001: False}),
    "clicks over the limit": ({}, "$rig->visit('a', 31);", {1001: True, 1002: False}),
    "rows at the limit": ({"YAPC_MAX_CLICKS": 0}, "$rig->visit('a', 200);", {1001: False}),
    "rows over the limit": ({"YAPC_MAX_CLICKS": 0}, "$rig->visit('a', 201);", {1001: True}),
    "links at the limit": ({}, MANY_LINKS % 200, {1001: False}),
    "links over the limit": ({}, MANY_LINKS % 201, {1001: True}),
    "no update limit": ({"YAPC_MAX_UPDATES": 0}, MANY_LINKS % 500, {1001: False}),
    "only by the API": (
        {"YAPC_WRITE_CACHE_TIMEOUT": 0, "YAPC_MAX_UPDATES": 0},
        "$rig->visit('a', 500);",
        {9999: False},
    ),
    "high load": ({}, "$rig->load = 0.8; $rig->visit('a', 31);", {1001: False, 1121: False, 1600: False, 1601: True}),
    "load at the limit": ({}, "$rig->load = 0.7;", {1121: True}),
    "no load limit": ({"YAPC_MAX_LOAD": 0}, "$rig->load = 50;", {1121: True}),
    "back-off": ({}, "$rig->load = 1; $rig->flushesAt(1121); $rig->load = 0;", {1150: False, 1151: True}),
    "no hard timeout": ({"YAPC_WRITE_CACHE_TIMEOUT": 0}, "$rig->load = 1; $rig->visit('a', 31);", {9999: False}),
    "full under load": ({}, "$rig->load = 1; $rig->schedule->noteFull();", {1001: True}),
}


@pytest.mark.parametrize(("constants", "events", "expected"), SCHEDULES.values(), ids=SCHEDULES)
def test_a_flush_comes_when_the_settings_say(server, constants, events, expected):
    code = f"$rig->flushesAt(1000); {events} return array_map($rig->flushesAt(...), {list(expected)});"
    assert run(server, code, **constants) == list(expected.values())


def test_a_killed_flush_holds_others_back_only_for_the_lock_timeout(server, database):
    dying = "$rig->visit('a', 31); $rig->mishap = 'killed before commit'; $rig->flushesAt(1000);"
    assert attempt(server, dying, YAPC_LOCK_TIMEOUT=2)[0] == 502
    assert not run(server, "return $rig->flushesAt(1000);")
    wait_for(lambda: run(server, "return $rig->flushesAt(1000);"), "the lock to lapse", seconds=5)
    assert database.totals() == (31, 31)


@on_both_caches
def test_a_read_that_overlaps_an_edit_is_not_kept(server):
    code = """$cache = new Hearth\\Yourls\\ReadCache('read:', 60);
        $cache->get('a'); $cache->dropAll(); $cache->fill('a', ['old']);
        $stale = $cache->get('a'); $cache->fill('a', ['new']);
        return [$stale, $cache->get('a')];"""
    assert run(server, code) == [None, ["new"]]


SECOND = {"YOURLS_DB_PREFIX": "second_"}


@pytest.mark.parametrize("name", ["HOST", "NAME", "PREFIX", "TABLE_URL", "TABLE_LOG", "TABLE_OPTIONS", "USER", "PASS"])
def test_sites_share_keys_only_if_they_share_tables(server, name):
    one, two = (run(server, "return $rig->buffer->prefix;", **{f"YOURLS_DB_{name}": value}) for value in "ab")
    assert (one == two) == (name in ("USER", "PASS"))
    assert one.startswith("yapcache-buffer:")


def test_pools_with_a_localhost_each_are_told_apart(database):
    pools = {name: [f"php_admin_value[pdo_mysql.default_socket]=/run/{name}.sock"] for name in "ab"}
    code = rigged("return $rig->buffer->prefix;", YOURLS_DB_HOST="localhost")
    with fpm([*HEARTH, *database.settings], pools=pools) as server:
        assert server.run(code, "a") != server.run(code, "b")


@on_both_caches
def test_each_site_flushes_its_own_clicks_and_its_share_of_the_former_buffer(server, database):
    database.rows(TABLES.replace("yourls_", "second_").replace("'b'", "'c'"))
    run(server, "$rig->visit('a'); array_map(Rig::visitFormerly(...), ['b', 'b', 'c', 'of no site']);")
    run(server, "$rig->visit('a', 10);", **SECOND)
    for _ in range(2):
        run(server, FLUSH)
        assert (database.totals(), database.totals("second_")) == ((3, 3), (0, 0))
    run(server, FLUSH, **SECOND)
    assert (database.totals(), database.totals("second_")) == ((3, 3), (11, 11))
    assert run(server, "return $rig->flusher->former->buffer->size();") == 2


def test_former_records_of_no_link_do_not_stay_for_ever(server, database):
    run(server, f"Rig::visitFormerly('gone', 31); Rig::visitFormerly('gone', 29); {FLUSH}")
    assert database.totals() == (0, 1)
    assert run(server, "return count($rig->flusher->former->buffer->ids());") == 2


def test_what_the_former_version_wrote_before_it_was_killed_is_not_written_again(server, database):
    run(server, f"$rig->visit('a'); {FLUSH}")
    written = ",".join(run(server, "Rig::visitFormerly('a'); return Rig::visitFormerly('b');"))
    database.rows(f"INSERT INTO yourls_hearth_receipts VALUES ('{'f' * 32}', '{written}', NOW())")
    run(server, FLUSH)
    assert dict(database.rows("SELECT * FROM yourls_url")) == {"a": "2", "b": "0", "12": "0"}


@pytest.mark.parametrize("tables", [["url"], ["log"], ["url", "log"]])
def test_without_innodb_buffering_stops_and_a_retried_flush_counts_nothing_again(server, database, tables):
    assert run(server, "$rig->visit('a', 5); return $rig->flusher->isDependable();")
    database.rows("".join(f"ALTER TABLE yourls_{table} ENGINE=MyISAM;" for table in tables))
    database.rows("RENAME TABLE yourls_log TO away")
    assert [run(server, FLUSH), run(server, FLUSH)] == [None, None]
    database.rows("RENAME TABLE away TO yourls_log")
    run(server, FLUSH)
    assert database.totals() == (5, 5)
    assert not run(server, "return $rig->flusher->isDependable();")
    assert run(server, "return $rig->flusher->tablesWithoutInnoDb();") == sorted(f"yourls_{name}" for name in tables)


def test_without_innodb_a_killed_flush_loses_one_record_at_most(server, database):
    database.rows("ALTER TABLE yourls_url ENGINE=MyISAM")
    assert attempt(server, f"$rig->visit('a', 5); $rig->mishap = 'killed at a log row'; {FLUSH}")[0] == 502
    run(server, FLUSH)
    assert database.totals() == (5, 4)


def test_a_failure_is_known_until_a_flush_succeeds_and_ends_buffering_if_it_lasts(server, database):
    state = "return [$rig->flusher->health->failure(), $rig->flusher->isDependable()];"
    database.rows("RENAME TABLE yourls_log TO away")
    run(server, f"$rig->visit('a'); {FLUSH}")
    failure, is_dependable = run(server, state)
    assert "yourls_log' doesn't exist" in failure["cause"] and is_dependable
    assert run(server, state, YAPC_WRITE_CACHE_HARD_TIMEOUT=0) == [failure, False]
    database.rows("RENAME TABLE away TO yourls_log")
    run(server, FLUSH)
    assert run(server, state, YAPC_WRITE_CACHE_HARD_TIMEOUT=0) == [None, True]


def test_buffering_goes_on_however_long_the_database_is_down(tmp_path):
    code = "$rig->visit('a'); return [$rig->flusher->flush(), $rig->flusher->isDependable()];"
    with fpm([*HEARTH, *Database(tmp_path / "none.sock").settings]) as server:
        assert run(server, code, YAPC_WRITE_CACHE_HARD_TIMEOUT=0) == [None, True]


def test_clicks_outlast_apc_ttl(database):
    crowd = 'for ($n = 0; $n < 30000; $n++) { apcu_store("other$n", 1); apcu_delete("other$n"); }'
    with fpm([*APCU, "apc.ttl=1", *database.settings]) as server:
        run(server, f"$rig->visit('a', 20); sleep(2); {crowd} {FLUSH}")
    assert database.totals() == (20, 20)


def test_a_cache_reaches_as_far_as_it_does_and_not_as_php_ini_says(tmp_path):
    def reach(*settings):
        return php([*extensions("pdo"), *settings], "-r", rigged("echo Hearth\\Yourls\\Reach::ofThisCache()->name;"))

    segment = f"hearth.segment={tmp_path}/segment"
    assert [reach(*HEARTH), reach(*APCU, segment), reach(*HEARTH, segment)] == ["Process", "Process", "Server"]
    (tmp_path / "segment").write_text("not a segment")
    assert reach(*HEARTH, segment).endswith("Process")


@pytest.mark.parametrize(("children", "reach"), [("0", "Process"), ("2", "Workers")])
def test_a_cache_under_fastcgi_is_shared_only_among_children(tmp_path, children, reach):
    page = write(tmp_path / "index.php", f"<?php {rigged('')} echo Hearth\\Yourls\\Reach::ofThisCache()->name;")
    command = [PHP_CGI, *flags([*HEARTH, *extensions("pdo")]), "-b", f"{tmp_path}/www.sock"]
    with process_group(command, tmp_path / "fpm.log", {"PHP_FCGI_CHILDREN": children}) as master:
        server = Server(master, tmp_path)
        wait_for(lambda: server.is_listening("www"), "php-cgi")
        assert server.get(page) == reach
