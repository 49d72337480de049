"""What every private server needs: a port on loopback, and a way to end all its processes."""

import os
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def process_group(
    command: Sequence[str | Path], log: Path | None, env: dict[str, str]
) -> Iterator[subprocess.Popen[bytes]]:
    """A server in a group of its own, since some signal their whole group and others leave their workers behind."""
    with log.open("ab") if log else nullcontext() as output:
        master = subprocess.Popen(command, stdout=output, stderr=output, env=os.environ | env, start_new_session=True)
    try:
        yield master
    finally:
        with suppress(ProcessLookupError):
            os.killpg(master.pid, signal.SIGTERM)
        master.wait()
