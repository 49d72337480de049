"""A private PHP-FPM on Unix sockets, and a FastCGI client for it."""

import json
import os
import shutil
import socket
import struct
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.message import Message
from email.parser import HeaderParser
from pathlib import Path
from typing import Any

from harness.php import INI, VERSION, flags, wait_for

PHP_FPM = os.environ.get("PHP_FPM") or shutil.which(f"php-fpm{VERSION}") or f"/usr/sbin/php-fpm{VERSION}"
BEGIN, PARAMS, STDIN, STDOUT, STDERR = 1, 4, 5, 6, 7


def record(kind: int, data: bytes) -> bytes:
    return struct.pack(">BBHHBx", 1, kind, 1, len(data), 0) + data


@dataclass
class Answer:
    head: str
    body: str
    errors: str  # what PHP logged, with log_errors on and no error_log

    @property
    def status(self) -> int:
        """A worker that died gives 502."""
        statuses = (int(line.split()[1]) for line in self.head.splitlines() if line.startswith("Status:"))
        return next(statuses, 200 if self.head else 502)

    @property
    def headers(self) -> Message:
        return HeaderParser().parsestr(self.head)


@dataclass
class Exchange:
    """A request that has been started."""

    link: socket.socket

    def send(self, body: bytes) -> None:
        self.link.sendall(b"".join(record(STDIN, body[at : at + 32768]) for at in range(0, len(body), 32768)))

    def finish(self) -> tuple[int, str]:
        """The status and the body."""
        answer = self.answer()
        return answer.status, answer.body

    def answer(self) -> Answer:
        output, errors = bytearray(), bytearray()
        with self.link, self.link.makefile("rb") as stream:
            try:
                while len(header := stream.read(8)) == 8:
                    _, kind, _, length, padding = struct.unpack(">BBHHBx", header)
                    data = stream.read(length + padding)[:length]
                    output += data if kind == STDOUT else b""
                    errors += data if kind == STDERR else b""
            except ConnectionResetError:
                pass
        head, _, text = output.decode(errors="replace").partition("\r\n\r\n")
        return Answer(head, text, errors.decode(errors="replace"))


@dataclass(eq=False)
class Server:
    master: subprocess.Popen[bytes]
    folder: Path

    def address(self, pool: str = "www") -> Path:
        return self.folder / f"{pool}.sock"

    def is_listening(self, pool: str) -> bool:
        """A socket's file appears a moment before it takes connections."""
        with socket.socket(socket.AF_UNIX) as link:
            return link.connect_ex(str(self.address(pool))) == 0

    def start(self, script: Path, query: str = "", pool: str = "www", **server: str) -> Exchange:
        """Sends the head of a request. Without a CONTENT_LENGTH that is all of it."""
        params = {
            "SCRIPT_FILENAME": str(script),
            "SCRIPT_NAME": f"/{script.name}",
            "DOCUMENT_ROOT": str(script.parent),
            "REQUEST_URI": f"/{script.name}" + (f"?{query}" if query else ""),
            "QUERY_STRING": query,
            "REQUEST_METHOD": "POST" if "CONTENT_LENGTH" in server else "GET",
            "SERVER_PROTOCOL": "HTTP/1.1",
            "SERVER_NAME": "localhost",
            "SERVER_PORT": "80",
            "HTTP_HOST": "localhost",
            "REMOTE_ADDR": "127.0.0.1",
            **server,
        }
        pairs = b"".join(
            struct.pack(">II", len(name) | 1 << 31, len(value) | 1 << 31) + name + value
            for name, value in ((name.encode(), value.encode()) for name, value in params.items())
        )
        link = socket.socket(socket.AF_UNIX)
        link.connect(str(self.address(pool)))
        link.settimeout(120)
        head = record(BEGIN, struct.pack(">HB5x", 1, 0)) + record(PARAMS, pairs) + record(PARAMS, b"")
        with suppress(BrokenPipeError, ConnectionResetError):
            link.sendall(head + (b"" if "CONTENT_LENGTH" in server else record(STDIN, b"")))
        return Exchange(link)

    def request(self, script: Path, query: str = "", pool: str = "www", **server: str) -> tuple[int, str]:
        return self.start(script, query, pool, **server).finish()

    def get(self, script: Path, query: str = "", pool: str = "www", **server: str) -> str:
        """The body of a request that must succeed."""
        status, body = self.request(script, query, pool, **server)
        if status != 200:
            raise RuntimeError(f"{script} answered {status}:\n{body[:2000]}\n{self.log()}")
        return body

    def run(self, code: str, pool: str = "www") -> Any:
        """What a piece of PHP code returns, by way of JSON. It leaves no trace in the script cache."""
        return json.loads(self.get(self.folder / "eval.php", pool=pool, CODE=code))

    def log(self) -> str:
        return (self.folder / "fpm.log").read_text(errors="replace")

    def workers(self) -> list[int]:
        return [
            int(pid) for pid in Path(f"/proc/{self.master.pid}/task/{self.master.pid}/children").read_text().split()
        ]


@contextmanager
def fpm(
    settings: Iterable[str],
    workers: int = 1,
    pools: dict[str, list[str]] | None = None,
    ini: Path | None = INI,
    launcher: Iterable[str] = (),
) -> Iterator[Server]:
    """`pools` gives each pool's own lines of configuration. `launcher` is a command that becomes the master."""
    with tempfile.TemporaryDirectory() as name:
        folder, pools = Path(name), pools or {"www": []}
        folder.chmod(0o755)
        # Dated ahead, so that it always counts as brand-new.
        (folder / "eval.php").write_text("<?php echo json_encode(eval($_SERVER['CODE']));")
        os.utime(folder / "eval.php", (2**31 - 1,) * 2)
        lines = ["[global]", f"error_log={folder}/fpm.log", "process_control_timeout=10"]
        for pool, own in pools.items():
            lines += [f"[{pool}]", f"listen={folder}/{pool}.sock", "listen.mode=0666", "pm=static"]
            lines += [f"pm.max_children={workers}", "catch_workers_output=yes", *own]
        (folder / "fpm.conf").write_text("\n".join([*lines, ""]))
        master = subprocess.Popen([*launcher, PHP_FPM, "-F", "-R", "-y", folder / "fpm.conf", *flags(settings, ini)])
        server = Server(master, folder)
        try:
            wait_for(lambda: server.master.poll() is not None or all(map(server.is_listening, pools)), "PHP-FPM")
            yield server
        finally:
            server.master.terminate()
            server.master.wait()
