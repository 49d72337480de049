"""A fresh install of YOURLS from a checkout, with or without the caching plugin."""

import json
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from harness.fpm import Server
from harness.php import APCU, HEARTH, ROOT, defines, extensions, php, write

PLUGIN = ROOT / "integrations/yourls"
PASSWORD = "only-for-this-run"
KEEP = "hearth.keep_prefixes=yapcache-buffer:"
CACHES = {"hearth": [*HEARTH, KEEP], "apcu": APCU}


@dataclass
class Database:
    socket: Path

    @property
    def settings(self) -> list[str]:
        """What a PHP needs to find this server under the name `localhost`."""
        return [*extensions("mysqlnd pdo pdo_mysql posix"), f"pdo_mysql.default_socket={self.socket}"]

    def client(self) -> list[str]:
        options = [f"--socket={self.socket}", "--default-character-set=utf8mb4", "--skip-column-names", "--raw"]
        return ["mariadb", "--no-defaults", *options, "--batch", "--unbuffered", "site"]

    def rows(self, sql: str) -> list[list[str]]:
        output = subprocess.check_output(self.client(), input=sql, text=True)
        return [line.split("\t") for line in output.splitlines()]

    def number(self, sql: str) -> int:
        return int(self.rows(sql)[0][-1])

    def empty(self) -> None:
        self.rows("DROP DATABASE site; CREATE DATABASE site")

    def totals(self, prefix: str = "yourls_") -> tuple[int, int]:
        """The clicks and the log rows."""
        clicks, rows = self.rows(f"SELECT SUM(clicks) FROM {prefix}url; SELECT COUNT(*) FROM {prefix}log")
        return int(clicks[0]), int(rows[0])

    def questions(self) -> int:
        """All that clients have asked of the server so far."""
        return self.number("SHOW GLOBAL STATUS LIKE 'Questions'")


@dataclass
class Yourls:
    root: Path
    database: Database
    prefix: str = "yourls_"

    @property
    def settings(self) -> list[str]:
        return [*self.database.settings, *extensions("ctype mbstring iconv xml dom"), "log_errors=1"]

    def configure(self, **constants: object) -> None:
        base = {"DB_USER": "root", "DB_PASS": "", "DB_NAME": "site", "DB_HOST": "localhost", "DB_PREFIX": self.prefix}
        site = {"SITE": "http://localhost", "COOKIEKEY": PASSWORD, "URL_CONVERT": 36, "FLOOD_DELAY_SECONDS": 0}
        flags = {"PRIVATE": True, "NO_VERSION_CHECK": True, "NO_HASH_PASSWORD": True}
        own = {f"YOURLS_{name}": value for name, value in {**base, **site, **flags}.items()}
        users = f"$yourls_user_passwords = ['admin' => '{PASSWORD}', 'cron' => '{PASSWORD}'];"
        write(self.root / "user/config.php", f"<?php\n{defines(own | constants)}{users}\n$yourls_reserved_URL = [];\n")

    def loading(self, code: str, **constants: object) -> str:
        """PHP code that starts YOURLS and then runs `code`."""
        start = f"require '{self.root}/includes/load-yourls.php';"
        return f"global $yourls_user_passwords, $yourls_reserved_URL; {defines(constants)} {start} {code}"

    def add_plugin(self) -> None:
        shutil.copytree(PLUGIN, self.root / "user", dirs_exist_ok=True)

    def activate(self, code: str, *others: str) -> None:
        """Adds a plugin named `other`, and makes it and `others` the active ones."""
        write(self.root / "user/plugins/other/plugin.php", f"<?php\n/*\nPlugin Name: Other\n*/\n{code}")
        files = [f"{name}/plugin.php" for name in ("other", *others)]
        items = "".join(f'i:{at};s:{len(file)}:"{file}";' for at, file in enumerate(files))
        active = f"a:{len(files)}:{{{items}}}"
        self.database.rows(
            f"UPDATE {self.prefix}options SET option_value='{active}' WHERE option_name='active_plugins'"
        )

    def active_plugins(self) -> list[str]:
        [[value]] = self.database.rows(
            f"SELECT option_value FROM {self.prefix}options WHERE option_name='active_plugins'"
        )
        return re.findall(r'"([^"]+)/plugin.php"', value)

    def as_admin(self, server: Server, code: str) -> Any:
        return server.run(self.loading(code, YOURLS_ADMIN=True))

    def notices(self, server: Server) -> str:
        return str(self.as_admin(server, "ob_start(); yourls_do_action('admin_notices'); return ob_get_clean();"))

    def follow(self, server: Server, keyword: str, **headers: str) -> tuple[int, str]:
        """The status and the target of a short link. Without an answer they are 502 and nothing."""
        with server.start(self.root / "yourls-loader.php", REQUEST_URI=f"/{keyword}", **headers).link as link:
            answer = link.makefile("rb").read().decode(errors="replace")
        status, target = re.search(r"Status: (\d+)", answer), re.search(r"Location: (.*)\r", answer)
        return int(status[1]) if status else 200 if answer else 502, target[1] if target else ""

    def api(self, server: Server, action: str, user: str | None = "admin", **fields: str) -> tuple[int, Any]:
        login = {"username": user, "password": PASSWORD} if user else {}
        query = urlencode({"action": action, "format": "json", **login, **fields})
        status, body = server.request(self.root / "yourls-api.php", query)
        return status, json.loads(body)


def install(checkout: Path, root: Path, database: Database, links: int) -> Yourls:
    """Empties the database, and leaves `links` links in it: `link0` leads to https://example.org/0, and so on."""
    database.empty()
    return install_beside(checkout, root, database, links, "yourls_")


def install_beside(checkout: Path, root: Path, database: Database, links: int, prefix: str) -> Yourls:
    """The same, in tables of its own beside those that the database has."""
    shutil.copytree(checkout, root, ignore=shutil.ignore_patterns(".git", "tests", "user"))
    (root / "user/plugins").mkdir(parents=True)
    site = Yourls(root, database, prefix)
    site.configure()
    php(site.settings, "-r", site.loading("yourls_create_sql_tables();", YOURLS_INSTALLING=True, YOURLS_ADMIN=True))
    database.rows(
        f"""DELETE FROM {prefix}url; INSERT INTO {prefix}url (keyword, url, title, ip, clicks)
        SELECT CONCAT('link', seq), CONCAT('https://example.org/', seq), 'Title', '', 0 FROM seq_0_to_{links - 1}"""
    )
    return site
