"""Pools with keys of their own in one cache."""

import pytest

from harness.fpm import fpm
from harness.php import HEARTH

POOLS = {"www": [], **{name: [f"php_admin_value[hearth.namespace]={name}"] for name in ("shop", "blog")}}


# With one seat, two of the pools are guests.
@pytest.mark.parametrize("seats", [1, 8])
def test_a_pool_cannot_read_list_or_clear_the_keys_of_another(seats):
    with fpm([*HEARTH, f"hearth.max_workers={seats}"], pools=POOLS) as server:
        for pool in POOLS:
            server.run(f"apcu_store(['same' => '{pool}', 'of:{pool}' => [1]]); apcu_inc('count');", pool)
        for pool in POOLS:
            own = ["count", f"of:{pool}", "same"]
            assert server.run("return apcu_fetch(['same', 'count']);", pool) == {"same": pool, "count": 1}
            assert server.run("return array_keys(apcu_exists(['of:www', 'of:shop', 'of:blog']));", pool) == own[1:2]
            assert sorted(server.run("return array_keys(iterator_to_array(new APCUIterator()));", pool)) == own
            assert sorted(server.run("return array_column(apcu_cache_info()['cache_list'], 'info');", pool)) == own
            assert server.run("return array_column(hearth_entries()['entries'], 'key');", pool) == own
            assert server.run("return apcu_entry('made', fn () => ini_get('hearth.namespace'));", pool) in (pool, "")
        assert server.run("return apcu_delete('of:blog');", "shop") is False
        for pool in ("www", "shop"):
            server.run("apcu_clear_cache();", pool)
        assert [server.run("return apcu_fetch('same');", pool) for pool in POOLS] == [False, False, "blog"]


def test_a_script_cannot_change_its_namespace():
    with fpm(HEARTH, pools=POOLS) as server:
        server.run("apcu_store('secret', 1);", "blog"), server.run("apcu_store('secret', 2);")
        code = "ini_restore('hearth.namespace'); return [ini_set('hearth.namespace', 'blog'), apcu_fetch('secret')];"
        assert [server.run(code, "shop") for _ in range(2)] == [[False, False]] * 2
