"""Preloading through deploys, failures and kills, and in pools with scripts of their own."""

import os
import pwd
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from test_deploys import kilobytes, load

from harness.fpm import fpm
from harness.php import HEARTH, PHP, ROOT, extensions, flags, wait_for, write
from harness.preloading import preload_status, reset_and_settle, settled
from harness.web import apache, built_in

LOGGING = ["log_errors=1", "display_errors=0"]
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="NOT RUN: only root can change users")


def release(root, number, then=""):
    """Half of its classes are preloaded. The page lists the release of all that it ran."""
    folder = root / f"releases/{number}"
    methods = "".join(f"function m{m}($a) {{ return $a * {m} . ' in release {number}'; }}\n" for m in range(70))
    for file in range(20):
        parent = f"extends C{file - 1}" if file % 3 else ""
        write(folder / f"C{file}.php", f"<?php class C{file} {parent} {{ const RELEASE = {number}; {methods} }}")
    script = f"""<?php function release() {{ return {number}; }} {then}
        for ($i = 0; $i < 10; $i++) {{ opcache_compile_file(__DIR__ . "/C$i.php"); }}"""
    write(folder / "preload.php", script)
    entry = f"""<?php
        $releases = [{number}, release(), C9::RELEASE];
        spl_autoload_register(fn ($class) => require '{root}/current/' . "$class.php");
        for ($i = 0; $i < 20; $i++) {{ $releases[] = constant("C$i::RELEASE"); }}
        echo implode(' ', array_unique($releases));
    """
    write(folder / "index.php", entry)
    (root / "next").symlink_to(folder)
    (root / "next").rename(root / "current")
    return root / "current/index.php"


def preloading(root, user="root"):
    script = f"opcache.preload={root}/current/preload.php"
    return [*HEARTH, *extensions("posix"), script, f"opcache.preload_user={user}", "opcache.validate_timestamps=0"]


def own(root, *lines):
    return [f"php_admin_value[opcache.preload]={root}/current/preload.php", *lines]


def has_ended(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return ") Z" in Path(f"/proc/{pid}/stat").read_text()
    return True


def pause(root):
    """PHP code that notes its process and its keeper, and waits until that note is gone."""
    note = root / "paused"
    code = f"""file_put_contents('{note}.new', getmypid() . ' ' . posix_getppid()); rename('{note}.new', '{note}');
        for ($i = 0; $i < 6000 && is_file('{note}'); $i++, clearstatcache()) {{ usleep(5000); }}"""

    def processes():
        wait_for(note.exists, "the preload script")
        script, keeper = map(int, note.read_text().split())
        # An orphan would name whoever adopted it, and the callers kill what they are given.
        assert Path(f"/proc/{keeper}/comm").read_text() == "hearth-preload\n"
        return [script, keeper]

    return code, processes, note.unlink


@pytest.mark.parametrize("is_resolved", [False, True], ids=["by its link", "by its real path"])
def test_fifty_preloaded_releases_under_traffic(tmp_path, is_resolved):
    page, seen, memory = release(tmp_path, 0), set(), []

    class Front:
        """A web server, which may resolve the link itself."""

        def request(self, script):
            return server.request(script.resolve() if is_resolved else script)

    def check(status, body):
        assert status == 200 and body.isdigit(), body
        seen.add(int(body))

    with fpm([*preloading(tmp_path), "opcache.memory_consumption=16"], workers=3) as server:
        wait_for(lambda: len(server.workers()) == 3, "the workers")
        workers = server.workers()
        with load(Front(), page, check):
            for number in range(1, 51):
                release(tmp_path, number)
                reset_and_settle(server)
                wait_for(lambda: number in seen, f"release {number}")  # noqa: B023
                shutil.rmtree(tmp_path / f"releases/{number - 5}", ignore_errors=True)
                memory.append([kilobytes(server, "RssAnon"), kilobytes(server, "RssShmem")])
        assert server.workers() == workers and preload_status(server)["failures"] == 0
        wait_for(lambda: server.run("return hearth_status()['script_cache']['generations'];") == 1, "one generation")
    # A release takes about 1 MB.
    for early, late in zip(map(max, *memory[5:15]), map(min, *memory[-10:]), strict=True):
        assert late < early + 500, memory


def test_the_old_release_serves_until_the_new_one_is_complete(tmp_path):
    page, (code, processes, resume) = release(tmp_path, 1), pause(tmp_path)
    with fpm(preloading(tmp_path)) as server:
        release(tmp_path, 2, code)
        assert server.get(page) == "1" and preload_status(server)["state"] == "ready"
        server.run("opcache_reset();")
        processes()
        assert [server.get(page), server.get(page.resolve())] == ["1", "1"]
        assert preload_status(server)["state"] == "reloading"
        assert server.run("return opcache_get_status(false)['restart_pending'];")
        resume()
        wait_for(lambda: server.get(page) == "2", "the new release")
        assert server.get(tmp_path / "releases/1/index.php") == "2"
        assert preload_status(server)["release"] == f"{tmp_path}/releases/2/preload.php"


@pytest.mark.parametrize("how", ["with validation", "by its real path"])
def test_a_moved_link_is_followed_where_it_would_be_without_preloading(tmp_path, how):
    page = release(tmp_path, 1)
    with fpm([*preloading(tmp_path), f"opcache.validate_timestamps={int(how == 'with validation')}"]) as server:
        for number, then in [(2, ""), (3, "exit;"), (4, "")]:
            release(tmp_path, number, then)
            script, answers = page.resolve() if how == "by its real path" else page, set()
            wait_for(lambda: answers.add(server.get(script)) or preload_status(server)["runs"] == number, "a run")  # noqa: B023
            assert settled(server)["runs"] == number
            assert answers | {server.get(script)} <= {"1", "2", "4"}
        assert server.get(script) == "4"


@pytest.mark.parametrize("is_own", [False, True], ids=["php.ini's", "a pool's"])
def test_a_script_that_fails_or_is_killed_leaves_the_old_release_serving(tmp_path, is_own):
    page, (code, processes, resume) = release(tmp_path, 1), pause(tmp_path)
    log = tmp_path / "errors.log"
    settings = [*preloading(tmp_path), *LOGGING, f"error_log={log}", *(["opcache.preload="] if is_own else [])]
    faults = [
        ('throw new Exception("no\\nconfig");', None, "Uncaught Exception: no"),
        ("str_repeat('x', 1 << 30);", None, "Allowed memory size"),
        (code, 0, "its process was killed by signal 9"),
        (code, 1, "its keeper process was killed"),
    ]
    with fpm(settings, pools={"www": own(tmp_path) if is_own else []}) as server:
        assert server.get(page) == "1"
        for number, (then, victim, told) in enumerate(faults, 2):
            release(tmp_path, number, then)
            server.run("opcache_reset();")
            if victim is not None:
                os.kill(processes()[victim], signal.SIGKILL)
                resume()
            status = settled(server)
            assert (status["state"], status["release"]) == ("failed", f"{tmp_path}/releases/1/preload.php")
            assert told in status["error"] and server.get(page) == "1"
            lines = [line for line in log.read_text().splitlines() if "Hearth: opcache.preload=" in line]
            assert len(lines) == number - 1 and told in lines[-1] and lines[-1].endswith("keeps serving")
        release(tmp_path, 9)
        status = reset_and_settle(server)
        assert (status["state"], status["error"], status["failures"], server.get(page)) == ("ready", None, 4, "9")


def test_the_warnings_of_a_later_run_reach_the_servers_log(tmp_path):
    release(tmp_path, 1)
    with fpm([*preloading(tmp_path), *LOGGING]) as server:
        release(tmp_path, 2, "function f() { return new class extends Absent {}; }")
        reset_and_settle(server)
        wait_for(lambda: "Can't preload unlinked class Absent@anonymous" in server.log(), "the warning")


def test_the_command_deploys_to_an_idle_server_and_the_keeper_ends_with_it(tmp_path):
    page, (code, processes, resume) = release(tmp_path, 1), pause(tmp_path)
    segment = f"hearth.segment={tmp_path}/segment"
    with fpm([*preloading(tmp_path), segment]) as server:
        release(tmp_path, 2, code)
        subprocess.run([PHP, *flags([*HEARTH, segment]), ROOT / "bin/hearth", "invalidate", "--all"], check=True)
        builder, keeper = processes()
        resume()
        wait_for(lambda: has_ended(builder), "the script's end")
        assert server.get(page) == "2"
    wait_for(lambda: has_ended(keeper), "the keeper's end")


def test_pools_have_their_own_scripts_and_never_see_another(tmp_path):
    roots = {name: tmp_path / name for name in ["common", "a", "b"]}
    pages = {name: release(root, number, f"class Only{name} {{}}") for number, (name, root) in enumerate(roots.items())}
    pools = {"common": [], "a": own(roots["a"]), "b": own(roots["b"]), "none": ["php_admin_value[opcache.preload]="]}
    pools["broken"] = own(tmp_path / "absent")
    with fpm(preloading(roots["common"]), workers=2, pools=pools) as server:
        first = [server.start(pages["a"], pool="a") for _ in range(2)]
        assert [request.finish() for request in first] == [(200, "1")] * 2
        for pool in pools:
            declared = server.run("return array_values(preg_grep('/^Only/', get_declared_classes()));", pool)
            assert declared == ([f"Only{pool}"] if pool in roots else [])
        assert server.run(f"require '{roots['a']}/current/C0.php'; return C0::RELEASE;", "none") == 1
        assert [preload_status(server, pool)["state"] for pool in pools] == ["ready"] * 3 + ["off", "failed"]
        assert preload_status(server, "a")["runs"] == 1

        release(roots["a"], 5, "exit;"), release(roots["b"], 6)
        server.run("opcache_reset();", "none")
        assert [settled(server, pool)["state"] for pool in roots] == ["ready", "failed", "ready"]
        assert [server.get(pages[pool], pool=pool) for pool in roots] == ["0", "1", "6"]


def test_a_pool_that_disables_a_function_has_it_disabled_in_preloaded_code(tmp_path):
    script = """<?php namespace App;
        function probe() { try { return [\\function_exists('ucwords'), \\strrev('ab'), ucwords('a'), \\ucwords('b')]; }
            catch (\\Error $error) { return [\\function_exists('ucwords'), \\strrev('ab'), $error->getMessage()]; } }"""
    write(tmp_path / "current/preload.php", script)
    with fpm(
        preloading(tmp_path), pools={"www": [], "strict": ["php_admin_value[disable_functions]=ucwords"]}
    ) as server:
        assert server.run("return App\\probe();") == [True, "ba", "A", "B"]
        assert server.run("return App\\probe();", "strict") == [
            False,
            "ba",
            "Call to undefined function App\\ucwords()",
        ]


@needs_root
def test_the_script_has_the_rights_of_the_preload_user_or_of_its_pool(open_folder):
    identity = """$ids = json_encode([posix_getuid(), posix_geteuid(), posix_getegid(), ...posix_getgroups()]);
        eval("function who() { return $ids; }");"""
    roots = {"nobody": open_folder / "common", "daemon": open_folder / "own"}
    pools = {"nobody": ["user=www-data"], "daemon": own(roots["daemon"], "user=daemon")}
    for root in roots.values():
        release(root, 1, identity)
    with fpm(preloading(roots["nobody"], "nobody"), pools=pools) as server:
        for _ in range(2):
            for user in pools:
                account = pwd.getpwnam(user)
                assert server.run("return who();", user) == [account.pw_uid] * 2 + [account.pw_gid] * 2
            reset_and_settle(server, "nobody"), settled(server, "daemon")

        # No worker may take the place of a keeper that is another user.
        code, processes, resume = pause(open_folder)
        open_folder.chmod(0o777)
        release(roots["nobody"], 2, code)
        server.run("opcache_reset();", "nobody")
        os.kill(processes()[1], signal.SIGKILL)
        resume(), settled(server, "nobody")
        assert "Reload the server" in reset_and_settle(server, "nobody")["error"]
        assert server.run("return release();", "nobody") == 1


@needs_root
@pytest.mark.parametrize(("user", "told"), [("", "needs opcache.preload_user"), ("no-one", "there is no such user")])
def test_a_server_that_root_starts_needs_a_preload_user(tmp_path, capfd, user, told):
    release(tmp_path, 1)
    with fpm(preloading(tmp_path, user)) as server:
        assert server.master.wait() != 0
    assert told in capfd.readouterr().err


def test_a_reload_ends_the_keeper_and_runs_the_script_again(tmp_path):
    page, (code, processes, resume) = release(tmp_path, 1), pause(tmp_path)
    with fpm(preloading(tmp_path)) as server:
        release(tmp_path, 2, code)
        server.run("opcache_reset();")
        old = processes()
        release(tmp_path, 3)
        server.master.send_signal(signal.SIGUSR2)
        wait_for(lambda: all(map(has_ended, old)), "the end of the keeper and its builder")
        resume()
        assert server.get(page) == "3"


@needs_root
def test_a_pool_in_a_chroot_preloads_from_there(tmp_path):
    write(tmp_path / "preload.php", "<?php function where() { return __FILE__; }")
    write(tmp_path / "index.php", "<?php opcache_reset(); echo where(), hearth_status()['preload']['failures'];")
    with fpm(HEARTH, pools={"www": [f"chroot={tmp_path}", "php_admin_value[opcache.preload]=/preload.php"]}) as server:
        assert [server.get(Path("/index.php")) for _ in range(3)] == ["/preload.php0"] * 3


def test_one_apache_worker_serves_sites_with_scripts_of_their_own(open_folder):
    sites = {"a": 1, "b": 2}
    for name, number in sites.items():
        release(open_folder / name, number)
    write(open_folder / "plain.php", "<?php echo json_encode(function_exists('release'));")
    site = "<Location /{0}>\nphp_admin_value opcache.preload {1}/{0}/current/preload.php\n</Location>\n"
    with apache(HEARTH, open_folder, 1, directives="".join(site.format(name, open_folder) for name in sites)) as server:
        for _ in range(2):
            for _ in range(6):
                pages = ["/a/current/index.php", "/plain.php", "/b/current/index.php"]
                assert list(map(server.get, pages)) == ["1", "false", "2"]
            server.restart()


def test_a_cache_that_is_too_small_settles_with_its_set(tmp_path):
    page = release(tmp_path, 1)
    for number in range(60):
        write(tmp_path / f"{number}.php", f"<?php return [{'1, ' * 9000}];")
    fill = f'for ($i = 0; $i < 60; $i++) {{ require "{tmp_path}/$i.php"; }}'
    with fpm([*preloading(tmp_path), "opcache.memory_consumption=8"]) as server:
        for _ in range(8):
            server.run(fill)
            assert server.get(page) == "1"
            status = settled(server)
        assert status["state"] == "ready" and 2 <= status["runs"] <= 3


@pytest.mark.parametrize("serve", [apache, built_in])
def test_other_servers_follow_a_deploy(open_folder, serve):
    release(open_folder, 1)
    write(open_folder / "reset.php", "<?php opcache_reset();")
    with serve(preloading(open_folder, "www-data"), open_folder) as server:
        assert server.get("/current/index.php") == "1"
        release(open_folder, 2)
        server.get("/reset.php")
        wait_for(lambda: server.get("/current/index.php") == "2", "the new release")
