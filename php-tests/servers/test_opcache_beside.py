"""`hearth.script_cache`, with the stock OPcache loaded and not."""

import pytest

from harness.fpm import fpm
from harness.php import APCU, HAS_OWN_OPCACHE, HEARTH, OPCACHE, php, write

WITHOUT_OPCACHE = pytest.mark.skipif(HAS_OWN_OPCACHE, reason="NOT RUN: this PHP has OPcache built in")
STATE = """return [
    hearth_status()['script_cache']['state'], ini_get('opcache.enable'),
    hearth_status()['script_cache']['hits'] ?? null,
    function_exists('opcache_get_status') ? opcache_get_status()['opcache_statistics']['hits'] ?? null : 'absent',
];"""


@pytest.mark.parametrize(
    ("caches", "mode", "expected"),
    [
        pytest.param(HEARTH, "auto", ["enabled", "1", 2, 2], marks=WITHOUT_OPCACHE),
        pytest.param(HEARTH, "on", ["enabled", "1", 2, 2], marks=WITHOUT_OPCACHE),
        pytest.param(HEARTH, "off", ["disabled", False, None, "absent"], marks=WITHOUT_OPCACHE),
        *(
            (caches, mode, expected)
            for caches in (HEARTH + OPCACHE, OPCACHE + HEARTH)
            for mode, expected in {
                "auto": ["left to OPcache", "1", None, 2],
                "on": ["enabled", "1", 2, 2],
                "off": ["left to OPcache", "1", None, 2],
            }.items()
        ),
        pytest.param([*HEARTH, "opcache.enable=0"], "auto", ["disabled", "0", None, None], marks=WITHOUT_OPCACHE),
        ([*OPCACHE, *HEARTH, "opcache.enable=0"], "on", ["disabled", "0", None, None]),
    ],
)
def test_exactly_one_cache_serves_scripts(caches, mode, expected, tmp_path):
    library = write(tmp_path / f"{'long' * 20}.php", "<?php echo apcu_inc('n');")
    # The path is a borrowed string, which either script cache must copy before it keeps it.
    script = write(tmp_path / "index.php", f"<?php apcu_store('p', '{library}'); require apcu_fetch('p');")
    with fpm([*caches, f"hearth.script_cache={mode}"]) as server:
        assert [server.get(script), server.get(script)] == ["1", "2"]
        assert server.run(STATE) == expected
        assert "WARNING" not in server.log()


def test_settings_reach_hearth_through_the_stock_module(tmp_path):
    settings = [*OPCACHE, *HEARTH, "hearth.script_cache=on", "opcache.memory_consumption=64"]
    with fpm(settings, pools={"www": [], "off": ["php_admin_flag[opcache.enable]=off"]}) as server:
        assert server.run("return hearth_status()['script_cache']['total_bytes'];") == 64 << 20
        assert server.run("return opcache_get_status()['opcache_enabled'];", pool="off") is False
        directives = server.run("return opcache_get_configuration()['directives'];")
        assert set(server.run("return array_keys(ini_get_all('zend opcache'));")) <= set(directives)
        assert directives["opcache.jit_max_loop_unrolls"] == 8


@pytest.mark.parametrize(("module", "stock"), [("apcu", APCU), ("Zend OPcache", OPCACHE)])
def test_reflection_shows_the_stock_signatures(module, stock):
    if HAS_OWN_OPCACHE:
        pytest.skip("NOT RUN: Debian has no APCu for this PHP, and its OPcache is built in")
    code = f"""
        $extension = new ReflectionExtension('{module}');
        $methods = array_map(fn ($class) => $class->getMethods(), array_values($extension->getClasses()));
        echo implode(array_merge($extension->getFunctions(), ...$methods));
        print_r(array_filter($extension->getConstants(), fn ($name) => $name[0] !== "\\0", ARRAY_FILTER_USE_KEY));
    """
    assert sorted(php(HEARTH, "-r", code).splitlines()) == sorted(php(stock, "-r", code).splitlines())
