"""web/apc.php in headless Chromium. HEARTH_SCREENSHOTS names a folder to save pictures of it in."""

import json
import os
import re
import shutil
import time
from contextlib import contextmanager
from getpass import getuser
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from harness.fpm import fpm
from harness.nginx import nginx, tls_proxy
from harness.php import HEARTH, OPCACHE, ROOT, php, wait_for, write
from harness.sites import Site

PASSWORD = "correct horse"
FILL = r"""
    for ($i = 0; $i < 3000; $i++) {
        apcu_store("app:users:$i", ['id' => $i, 'bio' => str_repeat('x', $i)], 3600) && apcu_fetch("app:users:$i");
        apcu_store("twig:$i", str_repeat('t', 2 * $i));
    }
    for ($i = 0; $i < 3000; $i += 3) { apcu_delete("twig:$i"); }
    apcu_store("<script>document.title=\"run\"</script>\n\xff", ['<img src=x onerror="document.title=`run`">']);
    class Bomb { public $v = 'secret value'; function __wakeup() { apcu_store('woken', 1); } }
    return apcu_store('bomb', new Bomb());
"""


@contextmanager
def status_page(folder, settings=(), password=PASSWORD):
    script = write(folder / "apc.php", (ROOT / "web/apc.php").read_text())
    if password:
        digest = php([], "-r", f"echo password_hash('{password}', PASSWORD_DEFAULT);")
        write(folder / "apc.conf.php", f"<?php const HEARTH_STATUS_PASSWORD_HASH = '{digest}';")
    settings = [*HEARTH, f"sys_temp_dir={folder}", *settings]
    with fpm(settings, 2) as server, nginx(server, Site(script, "", "")) as url:
        server.run(FILL)
        yield server, url


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(), []
    page.on("pageerror", errors.append)
    page.on("console", lambda message: message.type != "error" or "403" in message.text or errors.append(message.text))
    page.on("dialog", lambda dialog: dialog.accept())
    yield page
    assert errors == [] and not re.search("Warning|Notice|Deprecated|Fatal", page.content())
    page.close()


def log_in(page, url, password=PASSWORD):
    page.goto(f"{url}?tab=entries")
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Log in").click()


@pytest.mark.parametrize("password", [None, PASSWORD])
def test_a_stranger_sees_no_key_value_or_path_and_changes_nothing(tmp_path, page, password):
    with status_page(tmp_path, password=password) as (server, url):
        page.context.add_cookies([{"name": "hearth_status_0", "value": "0" * 32, "url": url}])
        queries = [
            "",
            "tab=entries&key=bomb",
            "tab=scripts",
            "tab=settings",
            "format=json",
            "format=prometheus",
            "tab[]=1",
        ]
        for query in queries:
            assert not re.search(
                f"app:users|secret value|{tmp_path}|Warning", page.request.get(f"{url}?{query}").text()
            )
        for form in [{"action": "clear"}, {"action": "login", "password": ""}, {"action": "reset", "token": ""}]:
            assert page.request.post(url, form=form).status == 403
        assert server.run("return apcu_exists('bomb');")


def test_changes_need_post_and_the_token(tmp_path, page):
    with status_page(tmp_path) as (server, url):
        log_in(page, url)
        token = page.locator("[name=token]").first.input_value()
        assert page.request.post(url, form={"action": "clear", "token": "wrong"}).status == 403
        page.goto(f"{url}?action=clear&token={token}")
        assert server.run("return apcu_exists('bomb');")
        stolen = page.context.cookies()
        page.get_by_role("button", name="Log out").click()
        expect(page.get_by_role("link", name="Log in")).to_be_visible()
        assert page.context.cookies() == []
        page.context.add_cookies(stolen)
        assert page.request.post(url, form={"action": "clear", "token": token}).status == 403


def test_two_copies_on_one_host_keep_their_logins_apart(tmp_path, page):
    with status_page(tmp_path / "one") as (_, one), status_page(tmp_path / "two", password="other") as (_, two):
        log_in(page, one)
        log_in(page, two, "other")
        page.get_by_role("button", name="Log out").click()
        expect(page.get_by_label("Password")).to_be_visible()
        page.goto(one)
        expect(page.get_by_role("button", name="Log out")).to_be_visible()


def test_the_cookie_is_secure_behind_a_proxy_that_ends_tls_and_tells_nothing(tmp_path, browser):
    with status_page(tmp_path) as (_, url), tls_proxy(tmp_path, url) as outside:
        page = browser.new_page(ignore_https_errors=True)
        log_in(page, outside)
        expect(page.get_by_role("button", name="Log out")).to_be_visible()
        assert [(cookie["secure"], cookie["httpOnly"]) for cookie in page.context.cookies()] == [(True, True)]
        page.close()


def test_every_warning_fails_a_check_and_its_words_need_a_login(tmp_path, page):
    mistakes = ["hearth.segment='/secret/<b>cache'", "apc.ttl=soon", "apc.smart=1", "display_startup_errors=0"]
    with status_page(tmp_path, mistakes) as (_, url):
        page.goto(url)
        checks = ["apc.ttl", "The named segment was refused", "apc.smart has no effect"]
        expect(page.locator(".health li")).to_contain_text(checks)
        assert "secret" not in page.content() + page.request.get(f"{url}?format=json").text()
        page.get_by_role("link", name="Log in to read the warning").first.click()
        page.get_by_label("Password").fill(PASSWORD)
        page.get_by_role("button", name="Log in").click()
        expect(page.locator(".health")).to_contain_text('"/secret/<b>cache" cannot be used: No such file')


def test_a_failed_preload_is_shown_and_its_path_and_error_need_a_login(tmp_path, page):
    script = write(tmp_path / "secret/preload.php", "<?php class One {} class Two {}")
    with status_page(tmp_path, [f"opcache.preload={script}", f"opcache.preload_user={getuser()}"]) as (server, url):
        page.goto(url)
        card = page.locator("section", has_text="Preloading")
        expect(card).to_contain_text(re.compile("Ready.*Classes2"))
        write(script, "<?php throw new Exception('<b>secret</b> cause');")
        server.run("return opcache_reset();")
        wait_for(lambda: server.run("return hearth_status()['preload']['state'];") == "failed", "the failure")
        page.reload()
        expect(page.locator(".health")).to_contain_text("Preloading has failed")
        expect(card).to_contain_text(re.compile("earlier release is still serving.*Failed runs1"))
        exported = "".join(page.request.get(f"{url}?format={form}").text() for form in ["json", "prometheus"])
        assert "secret" not in page.content() + exported
        assert "\nhearth_preload_failures_total 1\n" in exported and '{check="preload"} 1' in exported
        log_in(page, url)
        page.get_by_role("link", name="Overview").click()
        expect(page.locator(".health")).to_contain_text("<b>secret</b> cause")
        expect(card).to_contain_text(f"From {script}")


def test_a_password_that_cannot_be_used_is_explained(tmp_path, page):
    write(tmp_path / "apc.conf.php", "<?php defaults('ADMIN_PASSWORD', 'password');")
    with status_page(tmp_path, password=None) as (_, url):
        page.goto(url)
        expect(page.locator(".health")).to_have_text("All health checks pass.")
        page.get_by_role("link", name="Log in").click()
        expect(page.locator("main")).to_contain_text(re.compile("left over from APCu's page.*hearth password FOLDER"))


def test_guessing_is_slowed_down(tmp_path, page):
    with status_page(tmp_path) as (_, url):
        for _ in range(10):
            page.request.post(url, form={"action": "login", "password": "guess"})
        log_in(page, url)
        expect(page.get_by_role("alert")).to_contain_text("Too many attempts")


def test_entries_are_searched_sorted_paged_viewed_as_text_and_deleted(tmp_path, page):
    with status_page(tmp_path) as (server, url):
        log_in(page, url)
        page.get_by_label("Search entries").fill("users:1")
        page.get_by_role("button", name="Search").click()
        page.get_by_role("link", name="Key", exact=True).click()
        page.get_by_role("link", name="Next").click()
        expect(page.get_by_role("heading", name="1,111 entries")).to_be_visible()
        keys = sorted(f"app:users:{number}" for number in range(3000) if str(number).startswith("1"))
        expect(page.locator("td a").first).to_have_text(keys[50])
        page.get_by_role("link", name="app:", exact=True).click()
        expect(page.get_by_role("link", name="app:users:", exact=True)).to_be_visible()

        page.goto(f"{url}?tab=entries&key=bomb")
        expect(page.locator("pre")).to_contain_text('O:4:"Bomb":1:{s:1:"v";s:12:"secret value";}')
        page.goto(f"{url}?tab=entries&q=script")
        page.get_by_role("link", name=r"</script>\x0a\xff").click()
        expect(page.locator("pre")).to_contain_text("<img src=x")
        assert page.title() == "Hearth: Entries" and not server.run("return apcu_exists('woken');")
        page.get_by_role("button", name="Delete").first.click()
        expect(page.get_by_role("heading", name="0 entries", exact=True)).to_be_visible()
        page.get_by_role("button", name="Clear all").click()
        page.wait_for_load_state()
        assert server.run("return apcu_cache_info(true)['num_entries'];") == 0


@pytest.mark.parametrize("settings", [[], OPCACHE])
def test_scripts_are_listed_invalidated_and_reset(tmp_path, page, settings):
    with status_page(tmp_path, settings) as (server, url):
        server.get(script := write(tmp_path / "<b>.php", ""))
        log_in(page, url)
        page.get_by_role("link", name="Scripts").click()
        page.get_by_role("row").filter(has_text=str(script)).get_by_role("button").click()
        page.get_by_role("link", name="Settings").click()
        expect(page.get_by_role("row", name="apc.shm_size 32M")).to_be_visible()
        assert not server.run(f"return opcache_is_script_cached('{script}');")
        page.get_by_role("link", name="Scripts").click()
        page.get_by_role("button", name="Reset").click()
        page.get_by_role("link", name="Overview").click()
        expect(page.locator("dl div", has_text="Resets")).to_have_text("Resets1")


def test_figures_agree_in_every_format_and_checks_name_the_setting(tmp_path, page):
    with status_page(tmp_path, ["apc.shm_size=2M"]) as (server, url):
        server.run("return apcu_store('huge', str_repeat('x', 3 << 20));")
        figures, metrics = (
            json.loads(page.request.get(f"{url}?format=json").text()),
            page.request.get(f"{url}?format=prometheus").text(),
        )
        assert f"\nhearth_user_cache_evicted_cold_total {figures['user_cache']['evicted_cold']}\n" in metrics
        page.goto(url)
        expect(page.locator(".health")).to_contain_text("refused for want of room. Set apc.shm_size=4M")
        expect(page.locator("dl div", has_text="Cache-full count").first).to_contain_text(
            f"{figures['user_cache']['found_full']:,}"
        )


def test_a_million_keys_are_listed_within_a_small_memory_limit(tmp_path, page):
    with status_page(tmp_path, ["apc.shm_size=256M", "memory_limit=8M"]) as (server, url):
        server.run("for ($i = 0; $i < 1_000_000; $i++) { apcu_store('many:' . $i % 100 . \":$i\", $i); }")
        log_in(page, url)
        expect(page.get_by_role("heading", name="1,005,002 entries")).to_be_visible()


@pytest.mark.parametrize(("scheme", "width"), [("light", 1200), ("dark", 1200), ("light", 360), ("dark", 360)])
def test_it_fits_the_screen_and_its_charts_are_live(tmp_path, page, scheme, width):
    folder = os.environ.get("HEARTH_SCREENSHOTS")
    with status_page(tmp_path) as (server, url):
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 640})
        log_in(page, url)
        for tab in ["Entries", "Scripts", "Settings", "Overview"]:
            page.get_by_role("link", name=tab, exact=True).click()
            until = time.monotonic() + (2.5 if tab == "Overview" else 0)
            while time.monotonic() < until:
                server.run("for ($i = mt_rand(1, 900); $i--;) { apcu_fetch('app:users:' . mt_rand(0, 3100)); }")
                page.wait_for_timeout(200)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            if folder:
                page.screenshot(path=Path(folder) / f"{tab}-{scheme}-{width}.png", full_page=tab == "Overview")
        expect(page.locator("output").first).to_have_text(re.compile(r"^[1-9]"))
        server.run("return apcu_store('one more', 1);")
        expect(page.locator(".headline div", has_text="Entries")).to_have_text("Entries5,003")
