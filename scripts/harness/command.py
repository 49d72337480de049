"""Running bin/hearth, into pipes or on a terminal."""

import os
import pty
import subprocess
import tty
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from harness.php import HEARTH, PHP, ROOT, flags

Words = Sequence[str | bytes | Path]


def hearth_command(settings: Iterable[str] = HEARTH) -> list[str | bytes | Path]:
    return [PHP, *flags(settings), ROOT / "bin/hearth"]


def run(command: Words, status: int = 0, given: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    done = subprocess.run(command, input=given, capture_output=True, timeout=120)
    if done.returncode != status:
        raise AssertionError(f"exit status {done.returncode}, not {status}: {done.stdout!r} {done.stderr!r}")
    return done


@dataclass
class Terminal:
    process: subprocess.Popen[bytes]
    master: int
    screen: bytes = b""

    def wait_for(self, text: bytes) -> None:
        while text not in self.screen:
            self.screen += os.read(self.master, 4096)

    def finish(self) -> tuple[int, bytes]:
        """The exit status, and all that was printed."""
        with suppress(OSError):
            while more := os.read(self.master, 4096):
                self.screen += more
        return self.process.wait(), self.screen


@contextmanager
def on_terminal(command: Words, is_raw: bool = True) -> Iterator[Terminal]:
    """A raw terminal passes on the very bytes that it gets, and echoes nothing."""
    master, slave = pty.openpty()
    if is_raw:
        tty.setraw(slave)
    with subprocess.Popen(command, stdin=slave, stdout=slave, stderr=slave) as process:
        os.close(slave)
        try:
            yield Terminal(process, master)
        finally:
            process.kill()
            os.close(master)


def screen_of(command: Words, status: int = 0) -> bytes:
    with on_terminal(command) as terminal:
        found, screen = terminal.finish()
    if found != status:
        raise AssertionError(f"exit status {found}, not {status}: {screen!r}")
    return screen
