"""The threaded server of host.c, which embeds a thread-safe PHP, and its threads."""

import json
import os
import socket
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from harness.php import ROOT, ini_text, php_config, wait_for
from harness.servers import process_group

STEP = "($__code = host_next()) { echo json_encode(eval($__code)); }"
SCRIPTS = {"once.php": f"<?php if {STEP}", "endless.php": f"<?php while {STEP}", "empty.php": ""}


@cache
def program() -> Path:
    libraries, built = Path(php_config("--prefix")) / "lib", ROOT / "target/host"
    options = [*php_config("--includes").split(), "-D_GNU_SOURCE", "-O1", "-pthread", f"-Wl,-rpath,{libraries}"]
    subprocess.run(["cc", *options, Path(__file__).with_suffix(".c"), libraries / "libphp.so", "-o", built], check=True)
    return built


@dataclass
class Thread:
    link: socket.socket
    folder: Path
    is_endless: bool = False

    def send(self, line: str | Path) -> str:
        self.link.sendall(f"{line}\n".encode())
        answer = bytearray()
        while not answer.endswith(b"\0"):
            if not (more := self.link.recv(1 << 16)):
                raise ConnectionError(f"the host has died:\n{answer.decode()}{(self.folder / 'log').read_text()}")
            answer += more
        return answer[:-1].decode(errors="replace")

    def run(self, code: str) -> Any:
        """What PHP code returns, by way of JSON, in a request of its own or else in the endless one."""
        if not self.is_endless:
            self.send(self.folder / "once.php")
        answer = self.send(code.replace("\n", " "))
        try:
            return json.loads(answer)
        except ValueError:
            raise RuntimeError(answer[:2000]) from None

    def stay(self) -> "Thread":
        """Begins an endless request. Its variables last from one `run` to the next."""
        self.send(self.folder / "endless.php")
        self.is_endless = True
        return self

    def leave(self) -> None:
        """Ends the endless request."""
        self.send("")
        self.is_endless = False

    def end(self, tells_php: bool = True) -> None:
        if tells_php:
            self.link.shutdown(socket.SHUT_WR)
        else:
            self.link.sendall(b"\n")
        while self.link.recv(1 << 16):
            pass
        self.link.close()


@dataclass
class Host:
    process: subprocess.Popen[bytes]
    folder: Path
    links: list[socket.socket] = field(default_factory=list)

    def connect(self) -> socket.socket:
        link = socket.socket(socket.AF_UNIX)
        link.connect(str(self.folder / "socket"))
        link.settimeout(120)
        return link

    def is_listening(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.folder / "socket")) == 0

    def thread(self) -> Thread:
        """A new one, which has served one empty request."""
        thread = Thread(self.connect(), self.folder)
        self.links.append(thread.link)
        thread.send(self.folder / "empty.php")
        return thread

    def order(self, byte: bytes) -> None:
        for link in self.links:
            link.close()
        with self.connect() as link:
            link.sendall(byte)

    def restart(self) -> None:
        """Ends every thread, shuts the engine down, and starts it again in the same process."""
        self.order(b"!")

    def kilobytes(self, *fields: str) -> int:
        lines = (line.split() for line in Path(f"/proc/{self.process.pid}/status").read_text().splitlines())
        return sum(int(words[1]) for words in lines if words[0][:-1] in fields)


@contextmanager
def host(settings: Iterable[str]) -> Iterator[Host]:
    """Unless it has been killed, it must end cleanly."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "php.ini").write_text(ini_text(["html_errors=0", "max_execution_time=0", *settings]))
        for script, text in SCRIPTS.items():
            (folder / script).write_text(text)
            # Dated ahead, so that it always counts as brand-new, and leaves no trace in the script cache.
            os.utime(folder / script, (2**31 - 1,) * 2)
        environment = {"PHPRC": name, "PHP_INI_SCAN_DIR": ""}
        with process_group([program(), folder / "socket"], folder / "log", environment) as process:
            server = Host(process, folder)
            wait_for(lambda: process.poll() is not None or server.is_listening(), "the host")
            yield server
            with suppress(ConnectionError):
                server.order(b".")
            if process.wait(60) not in (0, -9):
                raise RuntimeError(f"the host exited with {process.returncode}:\n{(folder / 'log').read_text()}")
