#!/usr/bin/python3
"""Stands in for systemctl on a harness.machine, which boots no systemd. It runs a unit's Exec lines, and no more."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

verb, name = (word for word in sys.argv[1:] if word != "--now")
unit = next(file for top in ("/etc", "/lib") if (file := Path(top, f"systemd/system/{name}.service")).exists())
pid_file = Path(f"/run/{name}.pid")


def values(key: str) -> list[str]:
    return re.findall(f"^{key}=(.*)", unit.read_text(), re.M)


def execute(key: str) -> None:
    for line in values(key):
        subprocess.run(shlex.split(line.removeprefix("-")), check=not line.startswith("-"))


def start() -> None:
    for folder in values("StateDirectory"):
        Path("/var/lib", folder).mkdir(exist_ok=True)
    if values("Type") == ["oneshot"]:
        return execute("ExecStart")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices, open(f"/run/{name}.journal", "w") as journal:
        address = f"/run/notify-{time.time_ns()}"
        notices.bind(address)
        notices.settimeout(60)
        command, env = shlex.split(values("ExecStart")[0]), {"NOTIFY_SOCKET": address}
        service = subprocess.Popen(command, env=env, stdout=journal, stderr=journal, start_new_session=True)
        pid_file.write_text(str(service.pid))
        while b"READY=1" not in notices.recv(4096):
            pass


def stop() -> None:
    execute("ExecStop")
    if pid_file.exists():
        pid = int(pid_file.read_text())
        pid_file.unlink()
        os.kill(pid, signal.SIGTERM)
        while Path(f"/proc/{pid}").exists():
            time.sleep(0.01)


for step in {"start": [start], "enable": [start], "stop": [stop], "restart": [stop, start]}[verb]:
    step()
