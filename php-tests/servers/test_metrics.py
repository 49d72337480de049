"""The status page's metrics, the alert rules and the manual's configuration, as Prometheus's own promtool sees them."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from harness.debian import unpacked
from harness.fpm import fpm
from harness.manual import blocks
from harness.php import HEARTH, OPCACHE, ROOT, write

PAGE = ROOT / "web/apc.php"
ALERTS = ROOT / "integrations/prometheus/alerts.yml"
REFUSED = [*HEARTH, "hearth.segment=/nowhere/cache", "hearth.a=1", "hearth.b=1", "display_startup_errors=0"]


def promtool(*arguments, given=""):
    """Unpacked, because installing the package would start a server."""
    program = unpacked(["prometheus"], "bookworm") / "usr/bin/promtool"
    done = subprocess.run([program, *arguments], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def scrape(settings):
    with fpm(settings) as server:
        return server.get(PAGE, "format=prometheus"), json.loads(server.get(PAGE, "format=json"))


@pytest.mark.parametrize(
    "settings",
    [HEARTH, REFUSED, [*OPCACHE, *HEARTH], [*HEARTH, "apc.enabled=0", "opcache.enable=0"]],
    ids=["healthy", "with warnings", "beside OPcache", "both off"],
)
def test_every_figure_is_a_metric_that_promtool_accepts(settings):
    metrics, figures = scrape(settings)
    promtool("check", "metrics", given=metrics)
    samples = re.findall(r"^hearth_\S+", metrics, re.M)
    assert len(samples) == len(set(samples))
    for cache in ["user_cache", "script_cache"]:
        numbers = {name for name, figure in figures[cache].items() if isinstance(figure, int)}
        assert set(re.findall(rf"^hearth_{cache}_(\w+?)(?:_total)? ", metrics, re.M)) == numbers


def test_a_failed_check_is_a_metric_with_its_name():
    metrics, _ = scrape(REFUSED)
    assert "\nhearth_failed_checks 3\n" in metrics and '\nhearth_check_failed{check="segment-refused"} 1\n' in metrics


def test_the_alerts_fire_when_they_should_and_use_metrics_that_exist():
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))
    assert set(re.findall(r"hearth_\w+", ALERTS.read_text())) <= set(re.findall(r"^\w+", scrape(REFUSED)[0], re.M))


def test_the_manuals_configuration_is_valid(tmp_path):
    [config] = [block for block in blocks("docs/monitoring.md", "Prometheus") if block.language == "yaml"]
    shutil.copy(ALERTS, tmp_path / "hearth-alerts.yml")
    promtool("check", "config", write(tmp_path / "prometheus.yml", config.text))
