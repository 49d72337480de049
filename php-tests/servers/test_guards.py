"""What is forbidden under APCu's or OPcache's name is forbidden under every other."""

import json
import re

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, OPCACHE, ROOT, php, write

# Each way in, and the guards that close it. Its code gives whether it got through.
FACES = {
    "apc_store('n', 1)": "apcu_store",
    "apc_add('new', 1)": "apcu_add",
    "apc_fetch('k')": "apcu_fetch",
    "apc_exists('k')": "apcu_exists",
    "apc_delete('k')": "apcu_delete",
    "apc_inc('k')": "apcu_inc",
    "apc_dec('k')": "apcu_dec",
    "apc_cas('k', 5, 6)": "apcu_cas",
    "apc_sma_info()": "apcu_sma_info",
    "apc_define_constants('c', [])": "apcu_store",
    "apc_load_constants('list')": "apcu_fetch",
    "apc_clear_cache('user')": "apcu_clear_cache",
    "apc_cache_info('user')": "apcu_cache_info",
    "method_exists($all = new APCUIterator(), 'next') && apc_delete_file($all)": "apcu_delete APCUIterator",
    "iterator_to_array(new APCIterator('user'))": "apcu_cache_info apcu_fetch APCUIterator",
    "(new APCIterator('user', null, APC_ITER_KEY))->getTotalCount()": "apcu_cache_info APCUIterator",
    "iterator_to_array(new APCUIterator())": "APCUIterator",
    "hearth_touch('k', 99)": "apcu_store",
    "hearth_load(__DIR__ . '/snapshot')": "apcu_store",
    "hearth_dump(__DIR__ . '/dump')": "apcu_fetch apcu_cache_info",
    "hearth_inspect('k')": "apcu_fetch",
    "hearth_entries()": "apcu_cache_info",
    "hearth_prefixes()": "apcu_cache_info",
    "hearth_memory_map()": "apcu_sma_info",
    "isset(hearth_status()['user_cache']['hits'])": "apcu_cache_info",
    "isset(hearth_status()['script_cache']['hits'])": "opcache_get_status restrict_api",
    "apc_cache_info()": "opcache_get_status restrict_api",
    "iterator_to_array(new APCIterator('file'))": "opcache_get_status restrict_api",
    "apc_compile_file(__DIR__ . '/a.php')": "opcache_compile_file opcache_invalidate restrict_api",
    "apc_delete_file(__DIR__ . '/a.php')": "opcache_invalidate restrict_api",
    "apc_delete_file(new APCIterator('file', '/a.php/'))": "opcache_invalidate restrict_api",
    "apc_clear_cache()": "opcache_reset restrict_api",
}
GUARDS = sorted({guard for guards in FACES.values() for guard in guards.split()})
PROBE = """<?php
    foreach (['k' => 5, 'list' => []] as $key => $value) {
        function_exists('apcu_store') ? apcu_store($key, $value) : apcu_add($key, $value);
    }
    include __DIR__ . '/a.php';
    try {
        echo json_encode((bool) @eval("return $_SERVER[FACE];"));
    } catch (Error) {
        echo 'false';
    }"""


def setting_for(guard):
    special = {"restrict_api": ("opcache.restrict_api", "/nowhere"), "APCUIterator": ("disable_classes", guard)}
    return special.get(guard, ("disable_functions", guard))


@pytest.mark.parametrize("place", ["php.ini", "pool"])
@pytest.mark.parametrize("guard", GUARDS)
def test_a_guard_closes_every_face_of_what_it_forbids_and_no_other(tmp_path, guard, place):
    probe, (name, value) = write(tmp_path / "probe.php", PROBE), setting_for(guard)
    write(tmp_path / "a.php", "<?php")
    php(HEARTH, "-r", f"apcu_store('saved', 1); hearth_dump('{tmp_path}/snapshot');")
    settings, pool = ([f"{name}={value}"], []) if place == "php.ini" else ([], [f"php_admin_value[{name}]={value}"])
    with fpm([*HEARTH, *settings], 1, {"www": pool}) as server:
        closed = [face for face in FACES if not json.loads(server.get(probe, FACE=face))]
    assert closed == [face for face, guards in FACES.items() if guard in guards.split()]


def test_a_refusal_says_why_and_a_script_cannot_undo_it():
    code = "function apcu_clear_cache() {} apcu_store('k', 1); apc_clear_cache('user'); echo apcu_fetch('k');"
    output = php([*HEARTH, "disable_functions=apcu_clear_cache"], "-r", code)
    assert "because apcu_clear_cache() is in disable_functions" in output and output.endswith("1")


@pytest.mark.parametrize("beside", [[], OPCACHE], ids=["alone", "beside OPcache"])
@pytest.mark.parametrize("guard", ["restrict_api", "opcache_get_status", "apcu_fetch", "apcu_cache_info", "all"])
def test_the_status_page_shows_and_does_nothing_that_is_forbidden(tmp_path, guard, beside):
    page = write(tmp_path / "apc.php", (ROOT / "web/apc.php").read_text())
    digest = php([], "-r", "echo password_hash('word', PASSWORD_BCRYPT, ['cost' => 4]);")
    write(tmp_path / "apc.conf.php", f"<?php const HEARTH_STATUS_PASSWORD_HASH = '{digest}';")
    kept = ("apcu_inc", "apcu_store", "apcu_exists")
    everything = ",".join(name for name in GUARDS if name.startswith(("apcu_", "opcache_")) and name not in kept)
    setting = "=".join(setting_for(everything if guard == "all" else guard))
    with fpm([*HEARTH, *beside, setting]) as server:

        def post(form, **headers):
            kind = "application/x-www-form-urlencoded"
            exchange = server.start(page, CONTENT_LENGTH=str(len(form)), CONTENT_TYPE=kind, **headers)
            exchange.send(form.encode())
            return exchange.answer()

        server.run("return apcu_store('secret-key', 'secret-value');")
        cookie = post("action=login&password=word").headers["Set-Cookie"].partition(";")[0]
        queries = ["", "format=json", "format=prometheus", "tab=entries&key=secret-key", "tab=scripts", "tab=settings"]
        shown = "".join(server.get(page, query, HTTP_COOKIE=cookie) for query in queries)
        assert not re.search("Warning|Notice|Fatal", shown)
        assert ("secret-value" in shown) == (guard in ("restrict_api", "opcache_get_status"))
        assert (str(page) in shown) == (guard in ("apcu_fetch", "apcu_cache_info"))
        token = re.search(r'name="token" value="(\w+)"', shown)[1]
        for action in ["delete", "clear", "reset"] if guard == "all" else []:
            form = f"action={action}&token={token}&subject={b'secret-key'.hex()}"
            assert post(form, HTTP_COOKIE=cookie).status == 403
        assert server.run("return apcu_exists('secret-key');")
