"""With the plugin a site behaves as without it, also when things go wrong. `make test-yourls` runs these."""

import os
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, PHP_CGI, flags, php, wait_for, write
from harness.sites import mariadb
from harness.yourls import CACHES, Database, install, install_beside

CHECKOUT = os.environ.get("YOURLS_DIR", "")
pytestmark = pytest.mark.skipif(not CHECKOUT, reason="NOT RUN: needs YOURLS, see `make test-yourls`")

FIRST = (301, "https://example.org/0")
ERROR_PAGE = "could not connect to DB"
OWN_CONNECTION = """<?php
    require_once YOURLS_INC . '/class-mysql.php';
    yourls_set_db(new class ('mysql:host=localhost;dbname=site', 'root', '', []) extends YOURLS\\Database\\YDB {});
    yourls_get_db('read-own')->start_profiler();
"""


@pytest.fixture
def database(running_database):
    return running_database


@pytest.fixture
def site(database, tmp_path):
    site = install(Path(CHECKOUT), tmp_path / "yourls", database, 3)
    site.add_plugin()
    return site


@pytest.fixture(params=["the plugin's db.php", "no db.php", "another db.php"])
def any_site(request, site):
    if request.param == "no db.php":
        (site.root / "user/db.php").unlink()
    elif request.param == "another db.php":
        write(site.root / "user/db.php", OWN_CONNECTION)
    return site


@pytest.fixture
def server(site):
    with fpm([*CACHES["hearth"], *site.settings, "opcache.revalidate_freq=0"], 2) as server:
        yield server


@contextmanager
def down(database):
    """Yields what brings the database back early."""
    aside = database.socket.rename(database.socket.with_name("aside"))

    def restore():
        if aside.exists():
            aside.replace(database.socket)

    try:
        yield restore
    finally:
        restore()


@contextmanager
def refusing(database, connections):
    """As at max_connections, the next few are turned away."""

    def refuse():
        for left in reversed(range(connections)):
            with listener.accept()[0]:
                if not left:
                    restore()

    with down(database) as restore, socket.socket(socket.AF_UNIX) as listener, ThreadPoolExecutor(1) as thread:
        listener.bind(str(database.socket))
        listener.listen()
        thread.submit(refuse)
        try:
            yield
        finally:
            listener.shutdown(socket.SHUT_RDWR)


def test_two_sites_keep_their_own_links_plugins_and_clicks(site, server, database, tmp_path):
    second = install_beside(Path(CHECKOUT), tmp_path / "second", database, 1, "second_")
    second.add_plugin()
    second.activate("")
    database.rows("UPDATE second_url SET url = 'https://second.example/'")
    for _ in range(2):
        assert [second.follow(server, "link0"), site.follow(server, "link0")] == [
            (301, "https://second.example/"),
            FIRST,
        ]
    second.follow(server, "link0")
    assert [each.api(server, "flushcache")[1]["clicks"] for each in (site, second)] == [2, 3]
    assert (site.active_plugins(), second.active_plugins()) == ([], ["other"])
    assert site.notices(server) == second.notices(server) == ""


def test_an_outdated_list_of_plugins_is_not_written_back(site, server):
    write(site.root / "user/plugins/old/plugin.php", "<?php")
    site.activate("", "old")
    site.follow(server, "link0")
    # As the admin area of another server would, before a deploy.
    write(site.root / "user/plugins/new/plugin.php", "<?php")
    site.activate("", "new")
    shutil.rmtree(site.root / "user/plugins/old")
    assert site.follow(server, "link0") == FIRST
    assert site.active_plugins() == ["other", "new"]


@pytest.mark.parametrize("connections", [1, 2, 3])
def test_refused_connections_deactivate_no_plugin(any_site, server, database, connections):
    any_site.activate("yourls_get_option('not there');")
    assert any_site.follow(server, "link0") == FIRST
    with refusing(database, connections):
        status = any_site.follow(server, "link0")[0]
    # YOURLS itself takes options that it could not read for a missing install.
    assert status in ([301] if connections == 1 else [301, 307, 503])
    assert any_site.active_plugins() == ["other"]
    assert any_site.follow(server, "link0") == FIRST


def test_whatever_needs_a_database_that_is_down_gets_the_error_page(any_site, server, database):
    def answers():
        yield server.request(any_site.root / "yourls-api.php", "action=db-stats")
        yield server.request(any_site.root / "yourls-api.php", "action=shorturl&url=https://example.org/new&title=T")
        for uri in ["/link0+", "/link1"]:
            yield server.request(any_site.root / "yourls-loader.php", REQUEST_URI=uri)
        yield server.request(any_site.root / "admin/index.php")

    any_site.configure(YOURLS_PRIVATE=False)
    any_site.activate("yourls_add_action('html_head', fn () => yourls_get_option('not there'));")
    any_site.follow(server, "link0")
    with down(database):
        assert [(status, ERROR_PAGE in page, "</html>" in page) for status, page in answers()] == [
            (503, True, True)
        ] * 5
        write(any_site.root / "user/db_error.php", "<?php echo 'Back soon';")
        assert {page for _, page in answers()} == {"Back soon"}


@pytest.mark.parametrize(
    "constants",
    [
        {},
        {"YAPC_STATS_SHUNT": "none"},
        {"YAPC_SKIP_CLICKTRACK": True},
        {"YAPC_MAX_BUFFERED": 1, "YAPC_REDIRECT_FIRST": True},
    ],
)
@pytest.mark.parametrize("any_site", ["the plugin's db.php", "no db.php"], indirect=True)
def test_a_cached_link_redirects_even_if_its_click_cannot_be_written(any_site, server, database, constants):
    any_site.configure(**constants)
    any_site.follow(server, "link0")
    with down(database):
        assert any_site.follow(server, "link0") == FIRST


@pytest.mark.parametrize(
    ("hook", "expected"),
    [
        ("yourls_add_action('redirect_shorturl', fn ($to) => yourls_redirect($to[0], 302) and exit);", (302, FIRST[1])),
        ("yourls_add_action('redirect_shorturl', fn ($to) => yourls_redirect($to[0]) and exit);", FIRST),
        ("yourls_add_action('update_clicks', fn () => yourls_redirect('/later', 302) and exit);", (302, "/later")),
        (
            "yourls_add_action('pre_redirect', fn ($to) => $to[1] == 302 or yourls_redirect('/x', 302) and exit);",
            (302, "/x"),
        ),
        ("yourls_add_filter('redirect_code', fn () => 302);", (302, FIRST[1])),
        ("yourls_add_filter('redirect_location', fn () => '/elsewhere');", (308, "/elsewhere")),
    ],
)
def test_redirect_first_sets_the_code_only_of_the_redirect_that_yourls_makes(site, server, hook, expected):
    site.configure(YAPC_REDIRECT_FIRST=True, YAPC_REDIRECT_FIRST_CODE=308)
    site.activate(hook)
    assert site.follow(server, "link0") == expected


def test_redirect_first_does_not_cut_another_plugins_page_short(site, server):
    site.configure(YAPC_REDIRECT_FIRST=True)
    page = "register_shutdown_function(fn () => print 'end'); exit('start ');"
    site.activate(f"yourls_add_action('redirect_shorturl', function () {{ {page} }});")
    assert server.get(site.root / "yourls-loader.php", REQUEST_URI="/link0") == "start end"


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("constants", [{}, {"YAPC_STATS_SHUNT": "none"}, {"YAPC_MAX_BUFFERED": 1}])
def test_other_plugins_hooks_run_once_and_in_order(site, server, database, tmp_path, constants, first):
    site.configure(YAPC_REDIRECT_FIRST=first, **constants)
    site.activate(f"""
        $hooks = ['shunt_update_clicks', 'update_clicks', 'shunt_log_redirect', 'log_redirect', 'pre_redirect'];
        foreach ($hooks as $hook) {{
            yourls_add_filter($hook, function ($value) use ($hook) {{
                file_put_contents('{tmp_path}/hooks', "$hook\\n", FILE_APPEND);
                return $value;
            }});
        }}
    """)
    site.follow(server, "link0")
    wait_for(lambda: site.api(server, "flushcache") and database.totals() == (1, 1), "the writes")
    hooks = (tmp_path / "hooks").read_text().splitlines()
    # Not every release of YOURLS has the action log_redirect.
    expected = ["shunt_update_clicks", "update_clicks", "shunt_log_redirect", "log_redirect", "pre_redirect"]
    if "'log_redirect'" not in (site.root / "includes/functions.php").read_text():
        hooks, expected = ([hook for hook in names if hook != "log_redirect"] for names in (hooks, expected))
    assert hooks == expected


def test_a_request_sees_its_own_buffered_click(site, server):
    read = "yourls_get_keyword_clicks('link0');"
    assert server.run(site.loading(f"{read} yourls_update_clicks('link0'); return {read}")) == 1


def test_a_plugin_that_asks_to_be_last_can_still_decline_a_click(site, server, database):
    site.activate("yourls_add_filter('shunt_update_clicks', fn () => true, PHP_INT_MAX);")
    site.follow(server, "link0")
    site.api(server, "flushcache")
    assert database.totals() == (0, 1)


def test_nothing_is_buffered_in_the_private_cache_that_replaces_a_refused_segment(site, database, tmp_path):
    settings = [*HEARTH, *site.settings, f"hearth.segment={write(tmp_path / 'segment', 'not a segment')}"]
    php(settings, "-r", site.loading("yourls_update_clicks('link0'); yourls_log_redirect('link0');"))
    assert database.totals() == (1, 1)

    cgi = [PHP_CGI, *flags([*settings, "display_errors=0"])]
    request = {"REDIRECT_STATUS": "200", "REQUEST_METHOD": "GET", "HTTP_HOST": "localhost", "REMOTE_ADDR": "127.0.0.1"}
    request |= {"SCRIPT_FILENAME": f"{site.root}/yourls-loader.php", "REQUEST_URI": "/link0"}
    assert FIRST[1] in subprocess.check_output(cgi, env=request, text=True)
    assert database.totals() == (2, 2)

    with fpm(settings) as server:
        assert "hearth.segment is not in use" in site.notices(server)


@pytest.mark.parametrize("setting", ["disable_functions=apcu_inc", "disable_classes=APCUIterator"])
def test_the_plugin_stands_back_if_the_host_forbids_what_it_needs(site, database, setting):
    with fpm([*CACHES["hearth"], *site.settings, setting]) as server:
        assert site.follow(server, "link0") == FIRST
        assert database.totals() == (1, 1)
        assert setting.partition("=")[2] in site.notices(server)


def test_without_the_right_to_create_the_admin_is_told_and_no_click_is_lost(tmp_path):
    with mariadb(tmp_path) as link:
        site = install(Path(CHECKOUT), tmp_path / "yourls", database := Database(link), 1)
        site.add_plugin()
        database.rows(
            "FLUSH PRIVILEGES; GRANT SELECT, INSERT, UPDATE, DELETE ON site.* TO web@localhost IDENTIFIED BY 'p'"
        )
        site.configure(YOURLS_DB_USER="web", YOURLS_DB_PASS="p", YAPC_WRITE_CACHE_HARD_TIMEOUT=2)
        with fpm([*CACHES["hearth"], *site.settings]) as server:
            site.follow(server, "link0")
            assert site.api(server, "flushcache")[0] == 503
            assert "CREATE command denied" in site.notices(server)

            time.sleep(2)
            site.follow(server, "link0")
            assert database.totals() == (1, 1)
            assert "YOURLS writes new ones itself" in site.notices(server)

            database.rows("GRANT CREATE ON site.* TO web@localhost")
            site.api(server, "flushcache")
            assert (database.totals(), site.notices(server)) == ((2, 2), "")


def test_a_failing_flush_blocks_only_the_renaming_of_a_link_whose_clicks_wait(site, server, database):
    site.follow(server, "link0"), site.follow(server, "link1")
    database.rows("RENAME TABLE yourls_log TO away")
    assert site.as_admin(server, "return yourls_delete_link_by_keyword('link0');") == 1
    assert site.as_admin(server, "return yourls_update_clicks('link1', 50);") == 1
    rename = "return yourls_edit_link('https://example.org/2', 'link2', 'link0', 'Title')['status'];"
    assert site.as_admin(server, rename) == "success"
    assert "yourls_log" in site.notices(server)

    database.rows("RENAME TABLE away TO yourls_log")
    site.api(server, "flushcache")
    assert dict(database.rows("SELECT keyword, clicks FROM yourls_url")) == {"link0": "0", "link1": "50"}
    assert database.totals() == (50, 2)


def test_on_myisam_yourls_writes_the_clicks_until_the_tables_are_converted(site, server, database):
    database.rows("ALTER TABLE yourls_url ENGINE=MyISAM")
    site.follow(server, "link0")
    assert database.totals() == (1, 1)
    assert "until these tables are InnoDB: yourls_url" in site.notices(server)
    database.rows("ALTER TABLE yourls_url ENGINE=InnoDB")
    assert site.notices(server) == ""
    site.follow(server, "link0")
    assert database.totals() == (1, 1)


@pytest.mark.parametrize(("is_active", "removed"), [(False, []), (True, []), (True, ["db.php"])])
def test_removing_cache_php_turns_the_plugin_off_and_loses_no_click(site, server, database, is_active, removed):
    site.activate("", *["hearth-cache"] * is_active)
    site.follow(server, "link0")
    for name in ["cache.php", *removed]:
        (site.root / "user" / name).unlink()
    for clicks in (2, 3):
        database.rows(f"UPDATE yourls_url SET url = 'https://example.org/edit{clicks}' WHERE keyword = 'link0'")
        assert site.follow(server, "link0") == (301, f"https://example.org/edit{clicks}")
        assert database.totals() == (clicks, clicks)
    assert ("Hearth Cache is off" in site.notices(server)) == is_active
    site.add_plugin()
    assert site.follow(server, "link0") == (301, "https://example.org/edit3")


@pytest.mark.parametrize("left", ["db.php", "cache.php", "plugins/hearth-cache/plugin.php"])
def test_a_leftover_file_does_no_harm_and_a_return_serves_nothing_stale(site, server, database, left):
    site.follow(server, "link0")
    site.api(server, "flushcache")
    for name in {"db.php", "cache.php"} - {left}:
        (site.root / "user" / name).unlink()
    if not left.startswith("plugins"):
        shutil.rmtree(site.root / "user/plugins/hearth-cache")
    site.as_admin(server, "yourls_edit_link('https://example.org/edited', 'link0', 'link0', 'Title');")
    assert site.follow(server, "link0") == (301, "https://example.org/edited")
    assert database.totals() == (2, 2)
    time.sleep(1)
    site.add_plugin()
    assert site.follow(server, "link0") == (301, "https://example.org/edited")
