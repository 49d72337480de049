"""These tests need the thread-safe PHP of `make test-zts`."""

import pytest

from harness.php import IS_THREAD_SAFE, describe_ini


def pytest_sessionstart():
    if not IS_THREAD_SAFE:
        pytest.exit("PHP_CONFIG names a PHP that is not thread-safe. Run `make test-zts`", 2)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(describe_ini())
