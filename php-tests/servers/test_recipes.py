"""The README's first path and the manual's recipes, taken from their pages and run on Debian's own PHP-FPM."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import sites
from harness.browser import Browser
from harness.fpm import fpm
from harness.machine import SERVICE, machine
from harness.manual import blocks
from harness.php import LIBRARY, ROOT, php, wait_for, write
from harness.servers import free_port

RESTART = f"systemctl restart {SERVICE}"
WHO = "[extension_loaded('hearth'), apcu_enabled(), opcache_get_status(false)['opcache_enabled']]"


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """As `make package` leaves it, with the library under test."""
    if os.getuid() != 0:
        pytest.skip("NOT RUN: only root can make a copy of the machine")
    folder = tmp_path_factory.mktemp("checkout")
    subprocess.run([ROOT / "packaging/deb.sh", LIBRARY, folder / "dist"], check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def debian(checkout):
    with machine() as host:
        yield host


@pytest.fixture
def host(debian, checkout):
    """As the README leaves it. That takes long, so one install serves every test until one removes it."""
    if not debian.path("/usr/bin/hearth").exists():
        debian.run(RESTART)
        assert ask(debian, WHO) == [False, True, True]
        steps = blocks("README.md", "Install")
        steps[0].text = steps[0].text.removeprefix("make package\n")
        debian.follow(*steps, folder=checkout)
        debian.run("cp --archive --no-target-directory /etc/php /etc/php.installed")
    else:
        debian.run(f"rm -rf /etc/php /run/hearth /srv/*; cp --archive /etc/php.installed /etc/php; {RESTART}")
    return debian


@pytest.fixture
def with_segment(host):
    host.follow(*blocks("docs/systemd.md", "Keeping the cache across restarts"))
    return host


def ask(host, expression):
    """Of the server."""
    write(host.path("/run/ask.php"), '<?php echo json_encode(eval("return $_SERVER[CODE];"));')
    return json.loads(host.fpm.get(Path("/run/ask.php"), CODE=expression))


def keys(host):
    return ask(host, "array_column(apcu_cache_info()['cache_list'], 'info')")


def scripts_state(host):
    return ask(host, "hearth_status()['script_cache']['state']")


def test_the_readme_ends_with_both_caches_on(host):
    assert (ask(host, WHO), scripts_state(host)) == ([True, True, True], "enabled")


def test_the_status_page_opens_with_the_password_that_was_typed(host):
    [steps] = blocks("docs/monitoring.md", "The status page")
    host.run(f"echo 'correct horse' | {{ {steps.text} }}")
    visitor = Browser(host.fpm, sites.Site(Path("/var/www/html/apc.php"), "", ""))
    assert "All health checks pass" in visitor.get("/apc.php").body
    assert visitor.post("/apc.php", {"action": "login", "password": "correct horse"}).status == 303
    assert "Log out" in visitor.get("/apc.php").body and host.path("/usr/share/hearth/alerts.yml").exists()


@pytest.fixture
def shop(host):
    """Two releases. A request with ?wait goes on only when /srv/go exists."""
    entry = """<?php
        echo require '/srv/shop/current/a.php';
        isset($_GET['wait']) && touch('/srv/waiting');
        while (isset($_GET['wait']) && !@stat('/srv/go')) { usleep(1000); }
        echo ' ', require '/srv/shop/current/b.php';"""
    for release in ["41", "42"]:
        write(host.path(f"/srv/shop/releases/{release}/public/index.php"), entry)
        for name in ["a", "b"]:
            write(host.path(f"/srv/shop/releases/{release}/{name}.php"), f"<?php return {release};")
    host.run("ln -s releases/41 /srv/shop/current; chown www-data /srv")
    return Path("/srv/shop/current/public/index.php")


def test_a_symlink_deploy_needs_no_reset_and_spares_a_request_in_flight(host, shop):
    assert host.fpm.get(shop) == "41 41"
    slow = host.fpm.start(shop, "wait")
    wait_for(host.path("/srv/waiting").exists, "the slow request")
    host.follow(*blocks("docs/deploys.md", "A symlink deploy"))
    assert host.fpm.get(shop) == "42 42"
    host.run("touch /srv/go")
    assert slow.finish() == (200, "41 41")


def test_without_checks_a_deploy_ends_with_a_reset(host, shop):
    setting, reset = blocks("docs/deploys.md", "When files are never checked")
    host.follow(setting)
    host.run(RESTART)
    assert host.fpm.get(shop) == "41 41"
    host.follow(*blocks("docs/deploys.md", "A symlink deploy"))
    assert host.fpm.get(shop) == "41 41"
    host.follow(reset)
    assert host.fpm.get(shop) == "42 42"


def test_a_named_segment_is_shared_backed_up_and_divided(host):
    host.follow(*blocks("docs/segments.md", "Setting it up"))
    host.run(RESTART)
    assert ask(host, "apcu_fetch('greeting')") == "hello"
    dump, load = blocks("docs/segments.md", "Snapshots")[0].text.splitlines()
    host.run(f"{dump}; hearth clear; {load}")
    assert keys(host) == ["greeting"]
    host.follow(*blocks("docs/segments.md", "Namespaces"))
    host.run(RESTART)
    assert keys(host) == []


def test_the_units_keep_the_cache_across_a_restart_and_a_reboot_but_not_a_crash(with_segment):
    host = with_segment
    host.follow(*blocks("docs/systemd.md", "Keeping the cache across a reboot"))
    assert "hearth-snapshot" not in host.run("systemd-analyze verify --man=no hearth-snapshot.service")
    assert ask(host, "apcu_store('k', 'v')")
    boot = f"rm -r /run/hearth; systemd-tmpfiles --create hearth.conf; systemctl start hearth-snapshot; {RESTART}"
    for event, left in [
        (RESTART, ["k"]),
        (f"systemctl stop {SERVICE}; systemctl stop hearth-snapshot; {boot}", ["k"]),
        (f"systemctl stop {SERVICE}; {boot}", []),
    ]:
        host.run(event)
        assert keys(host) == left, event


def test_the_containers_ini_file_passes_its_check(tmp_path):
    _, ini, check = blocks("docs/containers.md", "Building the image")
    own = write(tmp_path / "hearth.ini", ini.text.replace("extension=hearth", f"extension={LIBRARY}"))
    address = f"127.0.0.1:{free_port()}"
    with fpm([], pools={"www": [f"[tcp]\nlisten={address}\npm=static\npm.max_children=1"]}, ini=own):
        arguments = check.text.replace("127.0.0.1:9000", address).split()[1:]
        assert "Hearth" in php([], ROOT / "bin/hearth", *arguments)


def prepare(host, site, heading):
    """Hands the application to www-data, and follows its recipe but for the command that empties its cache."""
    *steps, empty = blocks("docs/applications.md", heading)
    host.run(f"chown -R www-data {site.folders[0]}")
    host.follow(*steps, folder=site.script.parents[1], user="www-data")
    return lambda: host.follow(empty, folder=site.script.parents[1], user="www-data")


def edit(file, old, new):
    assert old in file.read_text()
    write(file, file.read_text().replace(old, new))


def test_symfony(with_segment):
    with sites.symfony() as site:
        app = site.script.parents[1]
        (app / "bin/console").symlink_to("console.php")
        edit(app / "config/services.yaml", "    cache: { app: cache.adapter.apcu }\n", "")
        empty = prepare(with_segment, site, "Symfony")
        site.visit(with_segment.fpm)
        assert any(key.endswith(":sidebar") for key in keys(with_segment))
        empty()
        assert not any(key.endswith(":sidebar") for key in keys(with_segment))


def test_laravel(with_segment):
    with sites.laravel() as site:
        app = site.script.parents[1]
        (app / "artisan").symlink_to("artisan.php")
        # As in Laravel's own skeleton.
        edit(app / "config/cache.php", "'default' => 'apc'", "'default' => env('CACHE_DRIVER', 'file')")
        edit(app / "config/session.php", "'driver' => 'apc'", "'driver' => env('SESSION_DRIVER', 'file')")
        empty = prepare(with_segment, site, "Laravel")
        site.visit(with_segment.fpm)
        assert {bool(re.fullmatch(r"blog:?\w{40}", key)) for key in keys(with_segment)} == {True, False}
        empty()
        assert keys(with_segment) == []


def test_wordpress(host):
    with sites.wordpress() as site:
        plugin = write(site.folders[0] / "wp-content/mu-plugins/mark.php", "<?php echo '<!-- first -->';")
        host.run(f"chown www-data {site.folders[0].parent}")
        host.follow(*blocks("docs/applications.md", "WordPress"))
        assert "<!-- first -->" in site.visit(host.fpm) and ask(host, f"opcache_is_script_cached('{plugin}')")
        edit(plugin, "first", "second")
        assert "<!-- second -->" in site.visit(host.fpm)


def test_mediawiki(host):
    with sites.mediawiki() as site:
        folder = site.folders[0]
        edit(folder / "LocalSettings.php", "$wgMessageCacheType = $wgParserCacheType = CACHE_ACCEL", "CACHE_NONE")
        host.run(f"chown -R www-data {folder}")

        def uses_it_for_objects():
            site.visit(host.fpm)
            return any(key.startswith("WANCache:") for key in keys(host))

        assert not uses_it_for_objects()
        host.follow(*blocks("docs/applications.md", "MediaWiki"), folder=folder)
        host.run(RESTART)
        assert uses_it_for_objects()
        site.visit(host.fpm)
        status = host.follow(*blocks("docs/applications.md", "Is it working?"))
        assert re.findall(r"^(\S*hits) +[1-9]", status, re.M) == ["hits", "script_cache.hits"]


def test_going_back_for_the_scripts(host):
    host.follow(*blocks("docs/going-back.md", "Only the scripts"))
    assert (ask(host, WHO), scripts_state(host)) == ([True, True, True], "left to OPcache")


def test_going_back_for_both_caches(host):
    host.follow(*blocks("docs/going-back.md", "Both caches"))
    assert ask(host, WHO) == [False, True, True]
