"""Fixtures that several test files share."""

import tempfile
from pathlib import Path

import pytest

from harness.php import describe_ini
from harness.sites import mariadb
from harness.yourls import Database


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(describe_ini())


@pytest.fixture
def open_folder():
    """Unlike pytest's own folders, open to other users, such as Apache's children."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture(scope="module")
def running_database(tmp_path_factory):
    with mariadb(tmp_path_factory.mktemp("mariadb")) as link:
        yield Database(link)
