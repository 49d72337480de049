"""A throwaway copy of this Debian, on which the manual's commands can run as they are written. It needs root.

It is an overlay on /, in mount and PID namespaces of its own, so its changes and processes go when it ends. Only the
temporary directory is shared. sudo and systemctl are stand-ins.
"""

import re
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness.fpm import Server
from harness.manual import Block
from harness.php import VERSION

SERVICE = f"php{VERSION}-fpm"
ENVIRONMENT = {
    "PATH": "/opt/stand-ins:/usr/sbin:/usr/bin",
    "DEBIAN_FRONTEND": "noninteractive",
    "COMPOSER_HOME": "/nonexistent",
    "COMPOSER_DISABLE_NETWORK": "1",
}
BOOT = r"""
    mount --types tmpfs tmpfs "$1"; cd "$1"; mkdir upper work root
    mount --types overlay overlay --options lowerdir=/,upperdir=upper,workdir=work root
    cd root
    mount --types proc proc proc; mount --rbind /dev dev; mount --types tmpfs --options mode=755 tmpfs run
    mount --bind "$2" ".$2"
    mkdir -p run/php run/lock opt/stand-ins
    cp "$3" opt/stand-ins/systemctl
    printf '#!/bin/sh\nexec "$@"\n' >opt/stand-ins/sudo
    printf '#!/bin/sh\nexit 101\n' >usr/sbin/policy-rc.d
    chmod +x opt/stand-ins/* usr/sbin/policy-rc.d
    echo 'APT::Get::Assume-Yes "true";' >etc/apt/apt.conf.d/99yes
    rm -f etc/php/*/*/conf.d/*xdebug.ini
    # While it reads, the shell also collects the orphans.
    exec chroot . bash -c 'echo ready; read -r'
"""


@dataclass
class Machine:
    keeper: subprocess.Popen[bytes]
    pid: int

    def path(self, inside: str | Path) -> Path:
        return Path(f"/proc/{self.pid}/root{inside}")

    @property
    def fpm(self) -> Server:
        """Debian's own pool, for `get` and `start`."""
        folder = self.path("/run/php")
        for link, target in [("www.sock", f"{SERVICE}.sock"), ("fpm.log", f"../../var/log/{SERVICE}.log")]:
            if not (folder / link).is_symlink():
                (folder / link).symlink_to(target)
        return Server(self.keeper, folder)

    def run(self, script: str, folder: str | Path = "/", user: str = "root") -> str:
        """What a piece of shell prints, on both streams. It stops at the first command that fails, and raises."""
        enter = ["/usr/bin/nsenter", f"--target={self.pid}", "--mount", "--pid", "--root", "--wd"]
        become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups"]
        command = [*enter, *become, "bash", "-ec", f"exec 2>&1; cd {shlex.quote(str(folder))}\n{script}"]
        done = subprocess.run(command, env=ENVIRONMENT, input="", capture_output=True, text=True, timeout=300)
        if done.returncode:
            raise RuntimeError(f"{script}\nexited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout

    def follow(self, *steps: Block, folder: str | Path = "/", user: str = "root") -> str:
        """Does as a reader would: adds lines to files, and types commands. Raises if a shown output is not theirs."""
        printed = ""
        for step in steps:
            if step.file:
                with self.path(Path(folder, step.file)).open("a") as file:
                    file.write(step.text)
            elif step.language == "sh":
                printed += self.run(step.text, folder, user)
            elif step.language == "console":
                for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", step.text, re.M):
                    output = self.run(command, folder, user)
                    if not re.fullmatch(".*".join(map(re.escape, shown.split("…"))), output, re.S):
                        raise RuntimeError(f"the manual says that `{command}` prints\n{shown}but it prints\n{output}")
        return printed


@contextmanager
def machine() -> Iterator[Machine]:
    with tempfile.TemporaryDirectory() as name:
        arguments = [name, tempfile.gettempdir(), str(Path(__file__).resolve().with_name("systemctl.py"))]
        command = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "bash", "-ec", BOOT, "boot", *arguments]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as keeper:
            if not keeper.stdout or keeper.stdout.readline() != b"ready\n":
                raise RuntimeError("NOT RUN: this system does not allow namespaces, or an overlay on /")
            yield Machine(keeper, int(Path(f"/proc/{keeper.pid}/task/{keeper.pid}/children").read_text()))
