"""What fits OPcache under some settings fits Hearth under the same, and dead code makes way."""

import json
import resource
import subprocess
import time
from pathlib import Path

import pytest

from harness import sites
from harness.fpm import fpm
from harness.php import APCU, HEARTH, OPCACHE, command, is_installed, php, write

CLI = ["opcache.enable_cli=1", "opcache.file_update_protection=0"]
STATUS = "return opcache_get_status(false);"


def beside(settings, code):
    """What the code returns on OPcache, and on Hearth."""
    code = f"echo json_encode((function () {{ {code} }})());"
    return (json.loads(php([*caches, *CLI, *settings], "-r", code)) for caches in (OPCACHE, HEARTH))


@pytest.mark.parametrize("files", [200, 224, 1000, 2000, 4000, 10000, 131000, 1000000])
def test_there_is_room_for_as_many_names(files):
    settings = [f"opcache.max_accelerated_files={files}"]
    stock, ours = (status["opcache_statistics"]["max_cached_keys"] for status in beside(settings, STATUS))
    assert ours >= stock


def test_a_name_counts_once_however_many_pools_use_it(tmp_path):
    for number in range(200):
        write(tmp_path / f"{number}.php", "<?php ;")
    script = write(tmp_path / "index.php", '<?php for ($i = 0; $i < 200; $i++) require __DIR__ . "/$i.php";')
    pools = {name: [f"php_admin_value[precision]={digits}"] for digits, name in enumerate(["www", "b", "c"], 10)}
    with fpm([*HEARTH, "opcache.max_accelerated_files=200"], pools=pools) as server:
        for pool in pools:
            server.get(script, pool=pool)
        figures = server.run("return hearth_status()['script_cache'];")
        assert (figures["scripts"], figures["keys"], figures["full"]) == (603, 201, 0)


SHAPES = {
    "tiny": "return 1 + NUMBER;",
    "documented": "class CNUMBER {"
    + "".join(f"/** NUMBER {m} {'word ' * 90}*/ function m{m}() {{}}" for m in range(9))
    + "}",
    "closures": "class CNUMBER extends ArrayObject { function m() { return [fn () => 1, fn () => 2]; } }",
    "arrays": "return [" + "".join(f"'k{key}' => [NUMBER, 'v{key}']," for key in range(33)) + "];",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_same_memory_holds_as_many_files(tmp_path, shape):
    for number in range(14000 if shape == "tiny" else 3000):
        (tmp_path / f"{number}.php").write_text("<?php " + SHAPES[shape].replace("NUMBER", str(number)))
    code = f"for ($i = 0; opcache_is_script_cached(($f = '{tmp_path}/' . $i++ . '.php')) || @include $f;) "
    code += "if (!opcache_is_script_cached($f)) break; return $i;"
    stock, ours = beside(["opcache.memory_consumption=8", "opcache.interned_strings_buffer=3"], code)
    assert 100 < stock <= ours


@pytest.mark.parametrize("install", [sites.symfony, sites.mediawiki])
def test_an_application_takes_no_more_memory_and_no_more_strings(install):
    def needs(caches):
        with fpm([*sites.EXTENSIONS, *caches]) as server:
            for uri in site.uris * 2:
                site.visit(server, uri)
            status = server.run(STATUS)
        return status["memory_usage"]["used_memory"], status["interned_strings_usage"]["used_memory"]

    with install() as site:
        stock, ours = needs([*OPCACHE, *APCU * is_installed("apcu")]), needs(HEARTH)
    assert ours[0] <= stock[0] and ours[1] <= stock[1]


def test_scripts_are_cached_and_resets_work_under_a_tight_address_limit(tmp_path):
    file = tmp_path / "a.php"
    code = f"""$heap = str_repeat('x', 100 << 20);
        for ($n = 0; $n < 3; $n++) {{
            file_put_contents('{file}', "<?php echo $n;");
            opcache_reset();
            opcache_compile_file('{file}');
            echo (int) opcache_is_script_cached('{file}');
            require '{file}';
        }}"""
    limit = lambda: resource.setrlimit(resource.RLIMIT_AS, (480 << 20,) * 2)  # noqa: E731
    arguments = command([*HEARTH, *CLI, "opcache.validate_timestamps=0", "memory_limit=-1"], "-r", code)
    assert subprocess.run(arguments, preexec_fn=limit, capture_output=True, text=True).stdout == "101112"


def test_a_blacklist_means_the_same(tmp_path):
    files = [
        write(tmp_path / "release" / name, "") for name in ["conf/a.php", "config.php", "lib/x.php", "lib/y/z.php"]
    ]
    (tmp_path / "current").symlink_to("release")
    entries = [f"{tmp_path}/current/conf/", '"../current/lib/*.php"', "; current", "../none/../release/l?b/y/q"]
    write(tmp_path / "lists/real.txt", "\r\n".join(entries))
    (tmp_path / "list.txt").symlink_to("lists/real.txt")
    (tmp_path / "folder.txt").mkdir()
    code = f"""return [opcache_get_configuration()['blacklist'],
        array_map(fn ($f) => (include $f) && opcache_is_script_cached($f), {json.dumps([*map(str, files)])})];"""
    stock, ours = beside([f"opcache.blacklist_filename={tmp_path}/*.txt"], code)
    assert ours == stock and ours[1] == [False, True, False, True]


def test_an_inotify_instance_is_taken_only_by_a_pool_that_watches_and_is_then_shared(tmp_path):
    def queues():
        processes = [server.master.pid, *server.workers()]
        links = (link for pid in processes for link in Path(f"/proc/{pid}/fd").iterdir())
        infos = (link.parent.parent / "fdinfo" / link.name for link in links if "inotify" in str(link.resolve()))
        return [info.read_text().count("inotify wd:") for info in infos]

    write(tmp_path / "lib.php", "")
    script = write(tmp_path / "index.php", "<?php require __DIR__ . '/lib.php';")
    watching = ["php_admin_value[opcache.revalidate_freq]=0"]
    with fpm(HEARTH, pools={"www": [], "one": watching, "two": watching}) as server:
        assert [server.get(script), server.get(script), queues()] == ["", "", []]
        server.get(script, pool="one"), server.get(script, pool="two")
        # The second pool found the file watched already, so the watches that it shows are the first one's.
        one, two = queues()
        assert one == two > 0


def test_classes_linked_against_a_parent_that_has_changed_make_way(tmp_path):
    methods = "".join(f"function m{number}() {{}}" for number in range(40))
    for number in range(60):
        write(tmp_path / f"{number}.php", f"<?php class C{number} extends Base {{ {methods} }}")
    code = "require __DIR__ . '/base.php'; for ($i = 0; $i < 60; $i++) require __DIR__ . \"/$i.php\"; echo C0::V;"
    script = write(tmp_path / "index.php", f"<?php {code}")
    settings = ["opcache.memory_consumption=8", "opcache.interned_strings_buffer=1", "opcache.revalidate_freq=0"]
    with fpm([*HEARTH, *settings]) as server:
        wasted = []
        for number in range(60):
            write(tmp_path / "base.php", f"<?php class Base {{ const V = {number}; }}")
            assert server.get(script) == str(number)
            wasted.append(server.run(STATUS)["memory_usage"]["wasted_memory"])
        time.sleep(1)
        server.get(script), server.get(script)
        assert server.run(f"return opcache_is_script_cached('{tmp_path}/base.php');")
        assert max(wasted) > 4 << 20 and server.run(STATUS)["opcache_statistics"]["oom_restarts"] >= 4
