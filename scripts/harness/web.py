"""Private servers that run PHP themselves, on loopback: Apache with mod_php, and PHP's built-in one."""

import http.client
import signal
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from harness.php import INI, IS_THREAD_SAFE, PHP, VERSION, flags, ini_text, php_config, wait_for
from harness.servers import free_port, is_listening, process_group

MODULES = Path("/usr/lib/apache2/modules")
# In each child of the event MPM.
THREADS = 8


def fetch(port: int, path: str) -> str:
    """The body of a request that must succeed."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as link:
        link.request("GET", path, headers={"Host": "localhost"})
        response = link.getresponse()
        body = response.read().decode(errors="replace")
    if response.status != 200:
        raise RuntimeError(f"{path} answered {response.status}:\n{body[:2000]}")
    return body


def sockets(pid: int) -> set[str]:
    """Those that a process has open, beyond its standard streams."""
    targets = set()
    with suppress(FileNotFoundError, ProcessLookupError):
        for descriptor in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(FileNotFoundError, ProcessLookupError):
                targets |= {str(descriptor.readlink())} if int(descriptor.name) > 2 else set()
    return {target for target in targets if target.startswith("socket:")}


@dataclass
class WebServer:
    master: subprocess.Popen[bytes]
    port: int
    folder: Path

    def get(self, path: str) -> str:
        return fetch(self.port, path)

    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")


@dataclass
class Apache(WebServer):
    ini: Path | None

    def await_start(self, count: int) -> None:
        def has_started() -> bool:
            if self.master.poll() is not None:
                raise RuntimeError(f"Apache exited with {self.master.returncode}:\n{self.log()}")
            return self.log().count("resuming normal operations") >= count

        wait_for(has_started, "Apache")

    def children(self) -> list[int]:
        return [*map(int, Path(f"/proc/{self.master.pid}/task/{self.master.pid}/children").read_text().split())]

    def restart(self, how: signal.Signals = signal.SIGUSR1, settings: Iterable[str] | None = None) -> None:
        """Gracefully unless told otherwise, and with other settings if any are given."""
        if settings is not None:
            (self.folder / "php.ini").write_text(ini_text(settings, self.ini))
        starts, earlier = self.log().count("resuming normal operations"), self.children()
        self.master.send_signal(how)
        self.await_start(starts + 1)
        if IS_THREAD_SAFE:
            # The event MPM's children take a moment to hear of it.
            wait_for(
                lambda: not any(sockets(child) & sockets(self.master.pid) for child in earlier), "the old children"
            )


def apache_modules(workers: int) -> str:
    """The prefork MPM or, for a thread-safe PHP as scripts/build_zts.py installs it, the event MPM."""
    if not IS_THREAD_SAFE:
        return f"""
            LoadModule mpm_prefork_module {MODULES}/mod_mpm_prefork.so
            LoadModule php_module {MODULES}/libphp{VERSION}.so
            MinSpareServers {workers}
            MaxRequestWorkers {2 * workers}
        """
    return f"""
        LoadModule mpm_event_module {MODULES}/mod_mpm_event.so
        LoadModule php_module {php_config("--prefix")}/lib/apache/libphp.so
        ThreadsPerChild {THREADS}
        MinSpareThreads {workers * THREADS}
        MaxRequestWorkers {workers * THREADS}
    """


@contextmanager
def apache(
    settings: Iterable[str], docroot: Path, workers: int = 3, ini: Path | None = INI, directives: str = ""
) -> Iterator[Apache]:
    """Started by root, its children run as www-data, who must be able to read `docroot`."""
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        (folder / "php.ini").write_text(ini_text(settings, ini))
        (folder / "apache.conf").write_text(f"""
            {apache_modules(workers)}
            LoadModule authz_core_module {MODULES}/mod_authz_core.so
            ServerName localhost
            Listen 127.0.0.1:{port}
            DefaultRuntimeDir {folder}
            PidFile {folder}/pid
            ErrorLog {folder}/log
            User www-data
            Group www-data
            StartServers {workers}
            DocumentRoot {docroot}
            PHPIniDir {folder}
            SetHandler application/x-httpd-php
            {directives}
        """)
        command = ["/usr/sbin/apache2", "-D", "FOREGROUND", "-f", f"{folder}/apache.conf"]
        with process_group(command, folder / "log", {"PHP_INI_SCAN_DIR": ""}) as master:
            server = Apache(master, port, folder, ini)
            server.await_start(1)
            yield server


@contextmanager
def built_in(settings: Iterable[str], docroot: Path, workers: int = 1, ini: Path | None = INI) -> Iterator[WebServer]:
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        command = [PHP, *flags(settings, ini), "-S", f"127.0.0.1:{port}", "-t", str(docroot)]
        env = {"PHP_CLI_SERVER_WORKERS": str(workers)} if workers > 1 else {}
        with process_group(command, folder / "log", env) as master:
            wait_for(lambda: is_listening(port), "the built-in server")
            yield WebServer(master, port, folder)
