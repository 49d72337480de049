"""The package in a clean root of this machine's Debian, where MediaWiki and Symfony run on Apache."""

import gzip
import json
import os
import platform
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from harness import sites
from harness.fpm import fpm
from harness.php import APCU, ROOT, VERSION, wait_for
from harness.servers import free_port, is_listening
from harness.web import fetch

SUITE = platform.freedesktop_os_release()["VERSION_CODENAME"]
PACKAGE = f"php{VERSION}-hearth"
INI = f"/etc/php/{VERSION}/mods-available/hearth.ini"
APT = "DEBIAN_FRONTEND=noninteractive apt-get -qq --yes --no-install-recommends"
SUDO = ["sudo"] if os.geteuid() else []
LOG = "/var/log/apache2/error.log"
MAIN_PAGE = "/mediawiki/index.php?title=Main_Page"

INSTALL_WIKI = """
    php /usr/share/mediawiki/maintenance/install.php --dbtype=sqlite --dbpath=/var/lib/wiki --confpath=/etc/mediawiki \
        --server=http://localhost --scriptpath=/mediawiki --pass=only-for-this-run Hearth admin
    echo '$wgMainCacheType = CACHE_ACCEL; $wgJobRunRate = 0; $wgPingback = false;' >>/etc/mediawiki/LocalSettings.php
    chown -R www-data /var/lib/wiki
    printf 'ServerName localhost\\nDocumentRoot /var/www/html\\n' >/etc/apache2/conf-enabled/site.conf
    echo '<?php echo json_encode([extension_loaded("hearth"), extension_loaded("apcu"),
        opcache_get_status(false)["opcache_statistics"]["hits"] > 500]);' >/var/www/html/caches.php
"""
INSTALL_BLOG = """
    mkdir /srv/blog; tar --extract --directory=/srv/blog; chown -R www-data /srv/blog; chmod 755 /srv/blog
    printf '%s\\n' 'ServerName localhost' 'DocumentRoot /srv/blog/symfony/public' '<Directory /srv/blog>' \
        'Require all granted' 'FallbackResource /index.php' '</Directory>' >/etc/apache2/conf-enabled/site.conf
    a2dissite -q 000-default
"""
# Asks for APCu under both names, and by version.
INSTALL_DEPENDANT = f"""
    mkdir -p /tmp/dependant/DEBIAN
    printf '%s\\n' 'Package: dependant' 'Version: 1' 'Architecture: all' 'Maintainer: test <test@test.invalid>' \
        'Depends: php-apcu (>= 5.1.22), php{VERSION}-apcu' 'Description: needs APCu' >/tmp/dependant/DEBIAN/control
    dpkg-deb --build /tmp/dependant
    dpkg --install /tmp/dependant.deb
"""


class Root:
    def __init__(self, path):
        self.command = [ROOT / "scripts/root.sh", SUITE, path, "sh", "-ec"]

    def run(self, script, stdin=subprocess.DEVNULL):
        done = subprocess.run(
            [*self.command, f"exec 2>&1; {script}"], stdin=stdin, capture_output=True, text=True, timeout=1800
        )
        assert done.returncode == 0, done.stdout[-5000:] + done.stderr
        return done.stdout

    def has(self, package):
        return f"installed {package}\n" in self.run("dpkg-query -Wf '${db:Status-Status} ${Package}\\n'")

    def loaded(self):
        """Any warning at start-up would show here too."""
        return self.run("""php -r 'echo implode(" ", array_filter(["apcu", "hearth"], "extension_loaded"));'""")

    @contextmanager
    def apache(self, page=MAIN_PAGE, marker="MediaWiki has been installed"):
        """Yields the port of Debian's own Apache, once it has served the page around a graceful restart."""
        port = free_port()
        self.run(f"echo 'Listen 127.0.0.1:{port}' >/etc/apache2/ports.conf; : >{LOG}")
        # Apache signals its whole process group when it stops.
        start = "setsid --wait apache2ctl -D FOREGROUND"
        server = subprocess.Popen([*self.command, start])
        try:
            wait_for(lambda: server.poll() is not None or is_listening(port), "Apache")
            for visit in range(5):
                if visit == 1:
                    self.run("apache2ctl graceful")
                    wait_for(lambda: self.run(f"cat {LOG}").count("resuming normal") == 2, "the graceful restart")
                assert marker in fetch(port, page)
            yield port
        finally:
            self.run("apache2ctl stop")
            server.wait(60)
        log = self.run(f"cat {LOG}")
        assert "exit signal" not in log and "Warning" not in log, log


@pytest.fixture(scope="module")
def package(make_clone):
    clone = make_clone()
    clone.run("make package")
    assert clone.run("git status --porcelain") == ""
    [built] = clone.path.glob("dist/*.deb")
    return built


@pytest.fixture
def root(package):
    """A copy of a root that is kept between runs, and that Hearth never touches."""
    base, copy = (ROOT / "target/roots" / name for name in (SUITE, f"{SUITE}-in-use"))
    Root(base).run(f"{APT} update; {APT} install apache2 libapache2-mod-php php-cli php-sqlite3 php-apcu mediawiki")
    remove = [*SUDO, "rm", "-rf", "--one-file-system", copy]
    subprocess.run(remove, check=True)
    try:
        subprocess.run([*SUDO, "cp", "--archive", base, copy], check=True)
        with package.open("rb") as contents:
            Root(copy).run("cat >/tmp/hearth.deb", stdin=contents)
        yield Root(copy)
    finally:
        subprocess.run(remove, check=True)


def test_the_package_is_tied_to_this_php_and_owned_by_root(package):
    depends = subprocess.check_output(["dpkg-deb", "--field", package, "Depends"], text=True)
    assert "phpapi-20" in depends and "libc6 (>= " in depends
    listing = subprocess.check_output(["dpkg-deb", "--contents", package], text=True).splitlines()
    assert {tuple(line.split()[:2]) for line in listing} == {
        (mode, "root/root") for mode in ("drwxr-xr-x", "-rwxr-xr-x", "-rw-r--r--")
    }


def test_the_package_has_a_manual_page_and_the_notices_of_its_crates(package, tmp_path):
    subprocess.run(["dpkg-deb", "--extract", package, tmp_path], check=True)
    assert "invalidate" in gzip.decompress((tmp_path / "usr/share/man/man1/hearth.1.gz").read_bytes()).decode()
    notices = (tmp_path / f"usr/share/doc/{PACKAGE}/copyright").read_text()
    assert all(text in notices for text in ("The Hearth contributors", "\nnix 0.", "Carl Lerche", "\next-php-rs 0."))
    assert "\nbindgen " not in notices


def test_the_package_replaces_apcu_serves_mediawiki_and_leaves_php_working(root):
    def status(port):
        return json.loads(fetch(port, "/apc.php?format=json"))

    root.run(INSTALL_WIKI + INSTALL_DEPENDANT)
    assert root.loaded() == "apcu"

    assert "hearth.script_cache=on" in root.run(f"{APT} install /tmp/hearth.deb")
    assert (root.loaded(), root.has("dependant"), root.has(f"php{VERSION}-apcu")) == ("apcu hearth", True, False)
    assert root.run(f"dpkg --verify {PACKAGE}; cp /usr/share/hearth/apc.php /var/www/html/") == ""
    assert "_hearth" in root.run("bash -c '. /usr/share/bash-completion/completions/hearth; complete -p hearth'")
    assert "opcache.ini:3  zend_extension=opcache" in root.run("! hearth doctor")
    with root.apache() as port:
        assert fetch(port, "/caches.php") == "[true,true,true]"
        assert status(port)["user_cache"]["hits"] > 0
        assert status(port)["script_cache"]["state"] == "left to OPcache"

    # The root has no php-dev, so it borrows this machine's php-config, which is a script.
    with open(shutil.which("php-config"), "rb") as script:
        root.run("cat >/tmp/php-config; chmod +x /tmp/php-config", stdin=script)
    refusal = root.run("! PHP_CONFIG=/tmp/php-config packaging/install.sh uninstall")
    assert f"belongs to the package {PACKAGE}" in refusal

    # Installing again keeps the administrator's settings.
    root.run(f"printf 'hearth.script_cache=on\\nhearth.segment=/tmp/cache\\n' >>{INI}; dpkg --install /tmp/hearth.deb")
    with root.apache() as port:
        assert status(port)["script_cache"]["hits"] > 500
        assert "my_wiki:" in root.run("hearth keys")

    root.run(f"{APT} remove {PACKAGE}")
    assert root.loaded() == ""
    with root.apache() as port:
        assert fetch(port, "/caches.php") == "[false,false,true]"

    root.run(f"{APT} install /tmp/hearth.deb")
    assert root.loaded() == "apcu hearth"
    root.run(f"{APT} install php-apcu {PACKAGE}-")
    assert root.loaded() == "apcu"
    root.run(f"{APT} purge {PACKAGE}")
    assert root.run("find /etc/php /usr/bin /usr/lib/php /usr/share /var/lib/php -name '*hearth*'") == ""


def test_the_package_serves_symfony_on_the_systems_own_configuration(root):
    def configuration():
        """But for the files that load APCu and Hearth."""
        return root.run("find -L /etc/php -type f ! -name '*apcu.ini' ! -name '*hearth.ini' | sort | xargs md5sum")

    with sites.symfony() as site:
        with subprocess.Popen(["tar", "--create", "."], cwd=site.folders[0], stdout=subprocess.PIPE) as archive:
            root.run(INSTALL_BLOG, stdin=archive.stdout)
        with fpm([*sites.EXTENSIONS, *APCU, "opcache.enable=0"]) as plain:
            expected = {uri: site.visit(plain, uri) for uri in site.uris}

    def served_by():
        with root.apache("/", site.marker) as port:
            assert {uri: fetch(port, uri) for uri in expected} == expected
            status = json.loads(fetch(port, "/apc.php?format=json"))
        assert status["user_cache"]["hits"] > 0
        return status["script_cache"]

    untouched = configuration()
    root.run(f"{APT} install /tmp/hearth.deb; cp /usr/share/hearth/apc.php /srv/blog/symfony/public/")
    assert configuration() == untouched
    assert served_by()["state"] == "left to OPcache"
    root.run(f"echo hearth.script_cache=on >>{INI}")
    assert served_by()["hits"] > 500
