"""A private Redis on loopback, a link to it that can be frozen, and `hearth follow`."""

import select
import socket
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from os import environ
from pathlib import Path

from harness.php import HEARTH, ROOT, command, wait_for
from harness.servers import free_port, is_listening

# valkey-server will do.
SERVER = environ.get("REDIS_SERVER", "redis-server")
CLIENT = SERVER.replace("-server", "-cli")


@dataclass
class Redis:
    folder: Path
    options: Sequence[str | Path] = ()
    port: int = field(default_factory=free_port)
    process: subprocess.Popen[bytes] | None = None

    @property
    def url(self) -> str:
        return f"redis://127.0.0.1:{self.port}"

    def start(self) -> None:
        (config := self.folder / f"{self.port}.conf").write_text(f'bind 127.0.0.1\nport {self.port}\nsave ""\n')
        self.process = subprocess.Popen([SERVER, config, *self.options], cwd=self.folder, stdout=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port), "Redis")

    def stop(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def __call__(self, *words: str) -> str:
        return subprocess.check_output([CLIENT, "-h", "127.0.0.1", "-p", str(self.port), *words], text=True).strip()


@contextmanager
def redis(folder: Path, *options: str | Path) -> Iterator[Redis]:
    server = Redis(folder, options)
    try:
        server.start()
        yield server
    finally:
        server.stop()


@contextmanager
def relay(server: Redis) -> Iterator[tuple[str, threading.Event]]:
    """A URL for the server, and a flag. While that is cleared no byte passes, and no connection ends."""
    flowing, ended = threading.Event(), threading.Event()
    flowing.set()

    def pump(listener: socket.socket) -> None:
        peers: dict[socket.socket, socket.socket] = {}
        while not ended.is_set():
            for ready in select.select([listener, *peers], [], [], 0.02)[0]:
                flowing.wait()
                if ready is listener:
                    near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", server.port))
                    peers |= {near: far, far: near}
                elif ready in peers:
                    with suppress(OSError):
                        if data := ready.recv(1 << 16):
                            peers[ready].sendall(data)
                            continue
                    for end in (ready, peers[ready]):
                        peers.pop(end).close()
        for end in peers:
            end.close()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=pump, args=[listener])).start()
        try:
            yield f"redis://127.0.0.1:{listener.getsockname()[1]}", flowing
        finally:
            ended.set()
            flowing.set()
            thread.join()


def hearth(*words: str | Path) -> list[str]:
    return command(HEARTH, ROOT / "bin/hearth", *words)


@contextmanager
def follower(
    segment: Path, *words: str | Path, env: dict[str, str] | None = None, until: str = "following Redis"
) -> Iterator[subprocess.Popen[bytes]]:
    """It has said `until` by the time that it is yielded. Its log lies beside the segment."""
    with (log := segment.with_suffix(".log")).open("wb") as output:
        start = hearth("follow", "--segment", segment, *words)
        process = subprocess.Popen(start, stdout=output, stderr=output, env=environ | (env or {}))
    try:
        wait_for(lambda: until in log.read_text() or process.poll() is not None, "the follower")
        if process.poll() is not None:
            raise RuntimeError(f"the follower has ended: {log.read_text()}")
        yield process
    finally:
        process.kill()
        process.wait()
