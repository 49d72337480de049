"""Fresh installs of real applications from Debian's packages, each in a temporary folder."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from harness.debian import unpacked
from harness.fpm import Server
from harness.php import HEARTH, ROOT, backdate, defines, extensions, php, wait_for, write

EXTENSIONS = extensions(
    "pdo pdo_sqlite mysqlnd mysqli mbstring xml dom simplexml xmlreader intl ctype iconv fileinfo tokenizer posix"
)
APPS = ROOT / "php-tests/apps"
# The blogs are written for this release's Symfony 5.4 and Laravel 8, so they get those on any release.
BLOG_RELEASE = "bookworm"


@dataclass
class Site:
    script: Path
    query: str
    marker: str  # text that a correct page holds
    server: dict[str, str] = field(default_factory=dict)
    uris: list[str] = field(default_factory=list)  # a mix of its pages
    folders: list[Path] = field(default_factory=list)  # all that it opens, its own first

    def visit(self, server: Server, uri: str | None = None) -> str:
        """The front page, or one of `uris`. Raises unless it is whole."""
        if uri is None:
            page, marker = server.get(self.script, self.query, **self.server), self.marker
        else:
            page, marker = server.get(self.script, uri.partition("?")[2], REQUEST_URI=uri), "</html>"
        if marker not in page or "<b>Warning</b>" in page or "<b>Fatal error</b>" in page:
            raise RuntimeError(f"{self.script} answered with an error, or without {marker!r}:\n{page[:2000]}")
        return page


def stable(page: str) -> str:
    """A page without the parts that differ from one request to the next."""
    varying = r'"wgRequestId":"\w+"|"wg(BackendResponseTime|PageParseReport)".*?</script>|<!--.*?-->'
    return re.sub(varying, "", page, flags=re.S)


@contextmanager
def mediawiki() -> Iterator[Site]:
    """MediaWiki on SQLite with its object caches in APCu, as its installer advises."""
    root = Path("/usr/share/mediawiki")
    with tempfile.TemporaryDirectory() as name:
        options = ["--dbtype=sqlite", f"--dbpath={name}", f"--confpath={name}", "--server=http://localhost"]
        options += ["--scriptpath=", "--pass=only-for-this-run"]
        php(EXTENSIONS, root / "maintenance/install.php", *options, "Hearth", "admin")
        config = Path(name) / "LocalSettings.php"
        caches = "$wgMainCacheType = $wgMessageCacheType = $wgParserCacheType = CACHE_ACCEL;"
        write(config, f"{config.read_text()}{caches}\n$wgJobRunRate = 0;\n$wgPingback = false;\n")
        entry = f"<?php define('MW_CONFIG_FILE', '{config}'); chdir('{root}'); require '{root}/index.php';"
        script = write(Path(name) / "index.php", entry)
        uris = [f"/index.php?title={page}" for page in ("Main_Page", "Main_Page&action=history", "Special:AllPages")]
        folders = [Path(name), root, *(Path(part, "mediawiki") for part in ("/etc", "/var/lib", "/var/cache"))]
        yield Site(script, "title=Main_Page", "MediaWiki has been installed", {}, uris, folders)


@contextmanager
def mariadb(folder: Path) -> Iterator[Path]:
    """A private server with one database, `site`, reached through the socket yielded. Its data stays in `folder`."""
    options = ["--no-defaults", f"--datadir={folder}/db", f"--tmpdir={folder}"]
    options += ["--user=root"] if os.geteuid() == 0 else []
    if not (folder / "db").exists():
        subprocess.run(["mariadb-install-db", *options, "--skip-test-db"], check=True, capture_output=True)
    link = folder / "db.sock"
    start = ["/usr/sbin/mariadbd", *options, f"--socket={link}", "--skip-networking", "--skip-grant-tables"]
    server = subprocess.Popen(start, stderr=subprocess.DEVNULL)
    try:
        create = ["mariadb", "--no-defaults", f"--socket={link}", "-e", "create database if not exists site"]
        wait_for(lambda: subprocess.run(create, capture_output=True).returncode == 0, "MariaDB")
        yield link
    finally:
        server.terminate()
        server.wait()


@contextmanager
def wordpress() -> Iterator[Site]:
    with tempfile.TemporaryDirectory() as name, mariadb(Path(name)) as link:
        root = Path(name) / "wordpress"
        # Some of the package's links dangle, which makes the copy report a failure.
        subprocess.run(["cp", "-rL", "--preserve=timestamps", "/usr/share/wordpress", root], stderr=subprocess.DEVNULL)
        database = {"DB_NAME": "site", "DB_USER": "root", "DB_PASSWORD": "", "DB_HOST": f"localhost:{link}"}
        site = {"WP_HOME": "http://localhost", "WP_SITEURL": "http://localhost"}
        constants = defines({**database, **site, "DISABLE_WP_CRON": True, "WP_HTTP_BLOCK_EXTERNAL": True})
        config = f"<?php\n{constants}$table_prefix = 'wp_';\nrequire ABSPATH . 'wp-settings.php';\n"
        write(root / "wp-config.php", config)
        install = f"""
            define('WP_INSTALLING', true);
            function wp_new_blog_notification() {{}}
            $_SERVER['HTTP_HOST'] = 'localhost';
            require '{root}/wp-load.php';
            require '{root}/wp-admin/includes/upgrade.php';
            add_filter('pre_http_request', fn () => new WP_Error('offline'));
            wp_install('Hearth', 'admin', 'admin@example.org', false, '', 'only-for-this-run');
        """
        php(EXTENSIONS, "-r", install)
        yield Site(root / "index.php", "", "Hello world!", {"REQUEST_URI": "/"}, ["/", "/?p=1", "/?page_id=2"], [root])


@contextmanager
def blog(framework: str, writable: list[str], steps: list[str], uris: list[str]) -> Iterator[Site]:
    """An application of php-tests/apps, prepared as for production: an optimized autoloader and warm caches."""
    libraries = unpacked((APPS / "packages.txt").read_text().split(), BLOG_RELEASE) / "usr/share/php"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(["cp", "--archive", libraries, folder / "libraries"], check=True)
        app = shutil.copytree(APPS / framework, folder / framework)
        for part in writable:
            (app / part).mkdir(parents=True)
        offline = {"COMPOSER_HOME": f"{name}/composer", "COMPOSER_DISABLE_NETWORK": "1"}
        composer = ["composer", "--quiet", "--no-interaction", "dump-autoload", "--optimize"]
        subprocess.run(composer, cwd=app, env=os.environ | offline, check=True)
        for script, *arguments in map(str.split, steps):
            php([*EXTENSIONS, *HEARTH], app / script, *arguments)
        backdate(*app.rglob("*"))
        # Blade compiles a template again unless it is older than what was made of it.
        backdate(*app.rglob("*.blade.php"), seconds=120)
        yield Site(app / "public/index.php", "", "The blog", {"REQUEST_URI": "/"}, uris, [folder])


def symfony() -> AbstractContextManager[Site]:
    """Twig, Doctrine on SQLite, translations and a form. config/preload.php is its script for preloading."""
    return blog("symfony", ["var/proxies"], ["bin/seed.php", "bin/console.php cache:warmup"], ["/", "/2", "/post/4"])


def laravel() -> AbstractContextManager[Site]:
    """Eloquent on SQLite, Blade, and sessions in the user cache. /post/N/comment is a form with a CSRF token."""
    writable = ["bootstrap/cache", "storage/logs", "storage/framework/views"]
    steps = ["database/seed.php", *(f"artisan.php {part}:cache" for part in ("config", "route", "view"))]
    return blog("laravel", writable, steps, ["/", "/?page=2", "/post/4"])


@contextmanager
def class_library() -> Iterator[Site]:
    """A page that only autoloads 1000 classes, in chains of five that share an interface."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "vendor/acme/library/src"
        write(folder / "Service.php", "<?php interface Service { public function run0(int $n): int; }")
        methods = "".join(f"public function run{m}(int $n): int {{ return $n * {m} + self::ID; }}\n" for m in range(8))
        for i in range(1000):
            parent = f"extends Class{i - 1}" if i % 5 else "implements Service"
            write(folder / f"Class{i}.php", f"<?php class Class{i} {parent} {{ const ID = {i};\n{methods}}}")
        entry = f"""<?php
            spl_autoload_register(static function (string $class): void {{ require "{folder}/$class.php"; }});
            for ($loaded = $i = 0; $i < 1000; $i++) {{ $loaded += class_exists("Class$i"); }}
            echo "loaded $loaded";
        """
        yield Site(write(Path(name) / "index.php", entry), "", "loaded 1000")
