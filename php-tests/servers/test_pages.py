"""Four real applications give the pages that plain PHP gives, on each kind of host that people run."""

import json
import re
from pathlib import Path

import pytest

from harness import sites
from harness.browser import Browser
from harness.fpm import fpm
from harness.php import APCU, HEARTH, INI, OPCACHE, is_installed, shipped_ini, write

PROTECTED = [*HEARTH, "opcache.protect_memory=1", "hearth.protect_values=strict"]
PLAIN = [*(APCU if is_installed("apcu") else HEARTH), "opcache.enable=0"]
# Undoes the harness's one change to production's settings. What is logged is compared too.
LOGGED = ["display_errors=0", "display_startup_errors=0", "log_errors=1", "error_reporting=E_ALL & ~E_DEPRECATED"]
DISABLED = "exec,passthru,shell_exec,system,proc_open,popen,dl,phpinfo,show_source,symlink,link,posix_kill,ini_alter"
STATUS = "<?php echo json_encode(hearth_status());"

# Each host's php.ini, and its settings.
HOSTS = {
    "production": (INI, LOGGED),
    "development": (shipped_ini("development"), ["log_errors=1"]),
    "no-ini": (None, []),
    "hardened": (INI, [*LOGGED, f"disable_functions={DISABLED}", "allow_url_fopen=0"]),
    "opcache": (INI, [*OPCACHE, "hearth.script_cache=on"]),
    "xdebug": (INI, ["zend_extension=xdebug", "xdebug.mode=develop"]),
}


@pytest.fixture(scope="module", params=["symfony", "laravel", "mediawiki", "wordpress"])
def site(request):
    with getattr(sites, request.param)() as site:
        # The first visit of a page can leave something in the database.
        with fpm([*sites.EXTENSIONS, *PLAIN, *LOGGED]) as server:
            for uri in site.uris:
                site.visit(server, uri)
        yield site


def tour(server, site):
    answers = map(Browser(server, site).get, site.uris)
    return [(answer.status, sites.stable(answer.body), answer.errors) for answer in answers]


@pytest.mark.parametrize("host", HOSTS)
def test_pages_are_the_same_as_without_a_script_cache(site, host):
    ini, own = HOSTS[host]
    assert ini or host != "development", "this PHP came without a php.ini-development"
    settings = [*sites.EXTENSIONS, *own]
    if host == "hardened":
        settings += [f"open_basedir={':'.join(map(str, site.folders))}", f"sys_temp_dir={site.folders[0]}"]
    with fpm([*settings, *PLAIN], ini=ini) as plain:
        expected = tour(plain, site)
    assert [(status, "</html>" in page) for status, page, _ in expected] == [(200, True)] * len(site.uris), expected

    with fpm([*settings, *PROTECTED], workers=2, ini=ini) as server:
        for _ in range(3):
            assert tour(server, site) == expected
        status = json.loads(server.get(write(site.folders[0] / "status.php", STATUS)))
        assert status["script_cache"]["hits"] > 4 * status["script_cache"]["scripts"] > 800
        assert "wordpress" in site.script.parts or status["user_cache"]["hits"] > 0
        assert "Hearth" not in server.log() and "exited on signal" not in server.log()


def test_laravel_keeps_a_session_and_its_token_in_the_user_cache():
    form = "/post/4/comment"
    with sites.laravel() as site, fpm([*sites.EXTENSIONS, *PROTECTED, *LOGGED], workers=2) as server:
        visitor, stranger = Browser(server, site), Browser(server, site)
        fields = {**visitor.form(form), "text": "A <new> comment"}
        assert stranger.post(form, fields).status == 419
        assert visitor.post(form, fields).status == 302
        assert ["Thank you" in visitor.get(form).body for _ in range(2)] == [True, False]
        assert stranger.get("/post/4").body.count("A &lt;new&gt; comment") == 1

        server.run("return apcu_clear_cache();")
        assert visitor.post(form, fields).status == 419
        assert [visitor.get("/limited").status for _ in range(7)] == [200] * 5 + [429] * 2


def test_the_warm_start_adds_at_most_2_mb_to_a_worker(site):
    def kilobytes(*settings):
        with fpm([*sites.EXTENSIONS, *HEARTH, *LOGGED, *settings]) as server:
            for uri in site.uris * 12:
                site.visit(server, uri)
            [worker] = server.workers()
            return int(re.search(r"Anonymous: +(\d+)", Path(f"/proc/{worker}/smaps_rollup").read_text())[1])

    without = kilobytes("hearth.warm_start=0")
    # The heap's layout moves the figure by about 200 kB between workers.
    assert any(kilobytes() - without <= 2048 for _ in range(4))
