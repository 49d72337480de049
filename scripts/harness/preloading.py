"""Waiting for a server's preload script."""

from typing import Any

from harness.fpm import Server
from harness.php import wait_for


def preload_status(server: Server, pool: str = "www") -> Any:
    return server.run("return hearth_status()['preload'];", pool)


def settled(server: Server, pool: str = "www") -> Any:
    """The status, once no run is ahead or under way."""
    wait_for(lambda: preload_status(server, pool)["state"] in ("ready", "failed"), "the preload script")
    return preload_status(server, pool)


def reset_and_settle(server: Server, pool: str = "www") -> Any:
    server.run("opcache_reset();", pool)
    return settled(server, pool)
