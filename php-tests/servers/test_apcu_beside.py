"""The stock APCu enabled together with Hearth, whose module has the same name."""

import pytest

from harness.php import APCU, HEARTH, OPCACHE, extensions, php

PROBE = "apcu_store('k', 'stored'); echo apcu_fetch('k'), ' by ', extension_loaded('hearth') ? 'Hearth' : 'APCu';"


def lines(settings, code=PROBE):
    return [line for line in php(settings, "-r", code).splitlines() if line]


@pytest.mark.parametrize("others", [[], [*OPCACHE, *extensions("igbinary"), "zend_extension=xdebug"]])
@pytest.mark.parametrize(("caches", "winner"), [(APCU + HEARTH, "APCu"), (HEARTH + APCU, "Hearth")])
def test_one_message_says_what_to_disable(caches, winner, others):
    message, result = lines([*others, *caches])
    assert "Hearth: APCu is enabled too" in message
    assert "phpdismod apcu" in message
    assert result == f"stored by {winner}"


def test_enabling_hearth_twice_is_not_blamed_on_apcu():
    message, result = lines(HEARTH + HEARTH)
    assert "Hearth: it is enabled twice" in message
    assert result == "stored by Hearth"


@pytest.mark.parametrize("caches", [APCU + HEARTH, HEARTH + APCU])
def test_other_errors_are_reported_as_ever(caches):
    output = lines([*caches, *extensions("ctype ctype")], "echo $missing;")
    assert 'Module "ctype" is already loaded' in output[1]
    assert "Undefined variable $missing" in output[2]
