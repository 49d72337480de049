"""Fixtures that several test files share."""

import pytest

from harness.sites import mariadb
from harness.yourls import Database


@pytest.fixture(scope="module")
def running_database(tmp_path_factory):
    with mariadb(tmp_path_factory.mktemp("mariadb")) as link:
        yield Database(link)
