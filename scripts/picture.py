"""Takes the README's picture: the status page of a PHP-FPM that serves MediaWiki and the two blogs for a minute."""

import random
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import sync_playwright

from harness import sites
from harness.fpm import Server, fpm
from harness.nginx import nginx
from harness.php import HEARTH, ROOT, php, require_build

# As long as the charts are wide.
SECONDS = 65


def fill(wiki: sites.Site) -> None:
    """Gives the wiki this manual as its pages, to be read in a few languages."""
    pages = sorted(ROOT.glob("docs/*.md"))
    importer = "/usr/share/mediawiki/maintenance/importTextFiles.php"
    php(sites.EXTENSIONS, importer, "--conf", wiki.folders[0] / "LocalSettings.php", *pages)
    titles = [page.stem.capitalize() for page in pages]
    wiki.uris += [f"/index.php?title={title}&uselang={code}" for title in titles for code in ("en", "de", "fr", "ja")]


def browse(server: Server, served: list[sites.Site]) -> None:
    """One visitor after another, each with a few pages of one site."""
    until = time.monotonic() + SECONDS
    while time.monotonic() < until:
        site = random.choice(served)
        for uri in random.choices(site.uris, k=random.randint(1, 8)):
            site.visit(server, uri)
        time.sleep(random.expovariate(10))


def main() -> None:
    require_build()
    with (
        sites.mediawiki() as wiki,
        sites.symfony() as symfony,
        sites.laravel() as laravel,
        fpm([*sites.EXTENSIONS, *HEARTH, "apc.shm_size=4M", "opcache.interned_strings_buffer=16"], 4) as server,
        nginx(server, sites.Site(ROOT / "web/apc.php", "", "")) as url,
        sync_playwright() as playwright,
        ThreadPoolExecutor() as threads,
    ):
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": 1200, "height": 600})
        fill(wiki)
        list(threads.map(lambda uri: wiki.visit(server, uri), wiki.uris))
        for site in [symfony, laravel]:
            site.visit(server)
        page.goto(url)
        visitors = [threads.submit(browse, server, [wiki, symfony, laravel]) for _ in range(3)]
        page.wait_for_timeout((SECONDS - 2) * 1000)
        page.screenshot(path=ROOT / "docs/status-page.png", full_page=True)
        for visitor in visitors:
            visitor.result()


if __name__ == "__main__":
    main()
