"""`hearth follow` on a real Redis, with servers on segments of their own as the machines."""

import json
import os
import re
import shlex
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness.fpm import Server, fpm
from harness.manual import blocks
from harness.php import HEARTH, ROOT, command, extensions, php, wait_for, write
from harness.redis import follower, hearth, redis, relay
from harness.servers import free_port

MANUAL = "docs/several-machines.md"
APP = ["--prefix", "app:"]
CLIENT = extensions("igbinary redis posix")
LEASE = 3
SOAK = bool(os.environ.get("HEARTH_SOAK"))


@dataclass
class Machine:
    segment: Path
    server: Server

    def run(self, code):
        return self.server.run(code)

    def fill(self, *keys):
        self.run(f"foreach ({json.dumps(keys)} as $key) apcu_entry($key, fn () => 'old');")
        assert set(keys) <= set(self.keys())

    def keys(self):
        return sorted(self.run("return array_keys(iterator_to_array(new APCUIterator()));"))

    def comes_to(self, *keys):
        wait_for(lambda: self.keys() == sorted(keys), f"the keys to be {keys}", 5)

    def status(self):
        return self.run("return hearth_status()['follower'];")

    def awaits(self, state):
        wait_for(lambda: self.status()["state"] == state, state, 10)

    def command(self, *words):
        return run(*words, "--segment", self.segment)

    def log(self):
        return self.segment.with_suffix(".log").read_text()


def run(*words, env=None):
    done = subprocess.run(hearth(*words), capture_output=True, text=True, env=os.environ | (env or {}), timeout=20)
    return done.returncode, done.stdout + done.stderr


def settings_of(segment, *more):
    return [*HEARTH, *CLIENT, f"hearth.segment={segment}", *more]


@contextmanager
def booted(segment, *settings, **options):
    with fpm(settings_of(segment, "apc.shm_size=4M", "hearth.max_workers=16", *settings), **options) as server:
        yield Machine(segment, server)


@pytest.fixture
def machine(tmp_path):
    with booted(tmp_path / "one", "hearth.keep_prefixes=app:kept") as machine:
        yield machine


@pytest.fixture
def server(tmp_path):
    with redis(tmp_path) as server:
        yield server


@pytest.fixture
def following(machine, server):
    with follower(machine.segment, server.url, *APP) as process:
        yield process


def connecting(server):
    return f"$redis = new Redis(); $redis->connect('127.0.0.1', {server.port});"


def changing(server):
    """PHP code for `$change($key)`, which returns once the follower has acted."""
    return f"""{connecting(server)} $change = function (string $key) use ($redis) {{
        $seen = fn () => hearth_status()['follower']['changes'];
        for ($before = $seen(), $redis->set($key, 'new'); $seen() === $before;) usleep(200);
    }};"""


def test_each_kind_of_change_drops_its_key_on_every_machine(tmp_path, machine, server, following):
    with booted(tmp_path / "two") as other, follower(other.segment, f"{server.url}/3", *APP):
        server("MSET", "app:deleted", "1", "app:renamed", "1", "app:kept", "1")
        wait_for(lambda: machine.status()["changes"] == other.status()["changes"] == 3, "the first changes")
        changes = {
            "app:written": ["SET", "app:written", "new"],
            "app:deleted": ["DEL", "app:deleted"],
            "app:renamed": ["RENAME", "app:renamed", "elsewhere"],
            "app:kept": ["INCR", "app:kept"],
            "app:\r\n\xe9": ["HSET", "app:\r\n\xe9", "field", "1"],
            "app:script": ["EVAL", "redis.call('set', KEYS[1], 1)", "1", "app:script"],
            "app:database": ["-n", "5", "SET", "app:database", "1"],
        }
        left = [*changes, "app:stays", "apple", "other"]
        machine.run("apcu_store(['apple' => 1, 'other' => 1]);")
        for key, words in changes.items():
            code = f"foreach (json_decode('{json.dumps(left)}') as $key) apcu_add($key, 'old');"
            assert [each.run(code) or each.keys() for each in (machine, other)] == [sorted(left)] * 2
            server("SET", "other", "1"), server(*words), left.remove(key)
            machine.comes_to(*left), other.comes_to(*left)
        for flush in (["FLUSHALL"], ["-n", "5", "FLUSHDB", "ASYNC"]):
            machine.fill("app:stays", "app:kept")
            server(*flush)
            machine.comes_to("apple", "other"), other.comes_to("apple", "other"), machine.awaits("following")


def test_an_expiry_and_an_eviction_drop_their_keys(machine, server, following):
    server("SET", "app:brief", "1", "PX", "1000"), server("SET", "app:evicted", "1")
    wait_for(lambda: machine.status()["changes"] == 2, "the first changes")
    machine.fill("app:brief", "app:evicted", "app:stays")
    machine.comes_to("app:evicted", "app:stays")
    server("CONFIG", "SET", "maxmemory-policy", "allkeys-random"), server("CONFIG", "SET", "maxmemory", "1")
    machine.comes_to("app:stays")


def test_prefixes_maps_and_namespaces(tmp_path, server):
    pools = {"www": [], "shop": ["php_admin_value[hearth.namespace]=shop"]}
    names = ["--prefix", "a:b:", "--prefix", "a:", "--map", "db_c:=c:", "--map", "db_c:=", "--namespace", "shop"]
    with booted(tmp_path / "one", pools=pools) as machine, follower(machine.segment, server.url, *names):
        keys = "['a:1', 'a:b:1', 'c:1', '1', 'c:2', 'db_c:1']"
        for pool in pools:
            machine.server.run(f"apcu_store(array_fill_keys({keys}, 1));", pool)
        server("MSET", "a:1", "", "a:b:1", "", "db_c:1", "", "c:2", "")
        left = f"return array_keys(apcu_exists({keys}));"
        wait_for(lambda: machine.server.run(left, "shop") == ["c:2", "db_c:1"], "the changes", 5)
        assert len(machine.run(left)) == 6 and machine.run("return hearth_follows('a:1');") is False
        refusal = machine.command("follow", server.url, *names)
        assert refusal == (1, "hearth: another follower is at work on this segment and namespace\n")
        with follower(machine.segment, server.url, "--prefix", ""):
            assert machine.status()["followers"] == 2 and machine.keys() == []
            machine.fill("anything")
            server("SET", "anything", "new")
            machine.comes_to()
            assert machine.server.run(left, "shop") == ["c:2", "db_c:1"]


def test_keys_go_with_the_connection_and_are_cached_again_soon_after_redis_is_back(machine, server):
    machine.fill("app:before", "other")
    server.stop()
    with follower(machine.segment, server.url, *APP, until="Connection refused") as process:
        for _ in range(2):
            machine.comes_to("other"), machine.awaits("disconnected")
            assert machine.run("return [apcu_store('app:k', 1), apcu_add('app:k', 1)];") == [True, False]
            assert machine.keys() == ["other"]
            server.start()
            wait_for(lambda: machine.status()["up"], "a connection within two seconds", 2)
            machine.fill("app:k")
            server.stop()
        server.start(), machine.awaits("following"), machine.fill("app:k")
        wait_for(lambda: machine.log().endswith(f"following Redis at tcp://127.0.0.1:{server.port}\n"), "the news", 5)
        process.terminate()
        assert (process.wait(), machine.run("return apcu_cache_info(true)['num_entries'];")) == (0, 1)


def test_nothing_is_served_beyond_the_lease_whatever_silences_the_follower(tmp_path, server):
    """All at once, since each takes the lease. One reader is a single long request, on a frozen clock."""
    reader = """apcu_store(['app:string' => str_repeat('s', 99), 'app:array' => range(1, 99), 'app:count' => 1]);
        apcu_store(['app:kept' => 1, 'other' => 1]);
        $served = fn () => array_map('boolval', [apcu_fetch('app:string'), apcu_fetch('app:array'),
            apcu_inc('app:count'), apcu_cas('app:kept', 1, 1), apcu_exists('app:kept'), hearth_touch('app:kept', 0),
            apcu_entry('app:string', fn () => false), hearth_inspect('app:kept'), hearth_follows('app:kept'),
            iterator_count(new APCUIterator('/^app:/')), apcu_fetch('other')]);
        do { $served(); echo json_encode($served()), "\\n"; } while (fgets(STDIN));"""
    with ExitStack() as stack:
        url, flowing = stack.enter_context(relay(server))
        machines = [stack.enter_context(booted(tmp_path / name)) for name in ("frozen", "stopped", "killed")]
        urls = [url, server.url, server.url]
        _, stopped, killed = (
            stack.enter_context(follower(each.segment, to, *APP)) for each, to in zip(machines, urls, strict=True)
        )
        readers = []
        for each in machines:
            start = command(settings_of(each.segment, "apc.use_request_time=1", "hearth.keep_prefixes=app:kept"))
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            readers.append(stack.enter_context(subprocess.Popen([*start, "-r", reader], bufsize=0, **pipes)))
            assert json.loads(readers[-1].stdout.readline()) == [True] * 11
        flowing.clear(), stopped.send_signal(signal.SIGSTOP), killed.kill()
        server("SET", "app:string", "new")
        time.sleep(LEASE)
        for each in readers:
            each.stdin.write(b"\n")
            assert json.loads(each.stdout.readline()) == [False] * 10 + [True]
        assert [each.status()["state"] for each in machines] == ["disconnected", "stopped", "stopped"]

        flowing.set(), stopped.send_signal(signal.SIGCONT)
        stack.enter_context(follower(machines[2].segment, server.url, *APP))
        for each in machines:
            wait_for(lambda each=each: each.status()["up"], "a connection within two seconds", 2)
            assert each.run("return apcu_fetch('app:string');") is False
            each.fill("app:again")


def test_a_value_that_was_read_before_a_change_is_not_stored(machine, server, following):
    races = {
        "entry": "apcu_entry('app:k', function () use ($change) { $change('app:k'); return 'old'; });",
        "fetch": "apcu_fetch('app:k'); $change('app:k'); apcu_store('app:k', 'old');",
        "many": "apcu_fetch(['app:k']); $change('app:k'); apcu_add(['app:k' => 'old']);",
        "exists": "apcu_exists('app:k'); $change('app:k'); apcu_add('app:k', 'old');",
        "a second miss": "apcu_fetch('app:k'); $change('app:k'); apcu_fetch('app:k'); apcu_store('app:k', 'old');",
        "a retry": "apcu_fetch('app:k'); $change('app:k'); apcu_add('app:k', 'old') or apcu_add('app:k', 'old');",
        "no miss": "$change('app:k'); apcu_store('app:k', 'old');",
        "a flush": """apcu_fetch('app:k'); $redis->flushAll(); $change('app:other'); apcu_store('app:k', 'old');""",
        "fibers": """$fiber = new Fiber(fn () => apcu_entry('app:k', fn () => Fiber::suspend() ?? 'old'));
            $fiber->start(); $change('app:k'); apcu_fetch('app:k'); $fiber->resume(); apcu_add('app:k', 1, -1);""",
    }
    again = "$stale = apcu_fetch('app:k'); apcu_store('app:k', 'new'); return [$stale, apcu_fetch('app:k')];"
    for name, race in races.items():
        assert machine.run(f"{changing(server)} apcu_delete('app:k'); {race} {again}") == [False, "new"], name
    assert machine.status()["refused_stores"] > len(races)


def test_a_flood_of_other_changes_stops_no_store(machine, server, following):
    code = f"""{changing(server)} apcu_fetch('app:mine');
        apcu_entry('app:computed', function () use ($redis) {{
            $redis->mset(array_fill_keys(array_map(fn ($i) => "app:$i", range(1, 40000)), 1));
            while (hearth_status()['follower']['changes'] < 40000) usleep(1000);
        }});
        apcu_store('app:mine', 1);"""
    machine.run(code)
    assert machine.keys() == ["app:computed", "app:mine"]


def test_workers_without_a_seat_are_guarded_too(tmp_path, server):
    with booted(tmp_path / "one", "hearth.max_workers=1") as machine, follower(machine.segment, server.url, *APP):
        race = "apcu_fetch('app:k'); $change('app:k'); $stale = apcu_add('app:k', 'old'); apcu_fetch('app:k');"
        assert machine.run(f"{changing(server)} {race} return [$stale, apcu_add('app:k', 'new')];") == [False, True]


@pytest.mark.soak
def test_no_machine_is_left_with_a_stale_value_after_racing_writes(tmp_path, server):
    """In rounds, since a later write of a key would hide a lost race. Readers dawdle between the read and the store."""
    rounds, keys = 1000 if SOAK else 60, 25
    reader = f"""{connecting(server)}
        $read = function ($key) use ($redis) {{ $value = $redis->get($key); usleep(rand(0, 300)); return $value; }};
        while (!apcu_exists('done')) {{
            $key = 'app:' . rand(1, {keys});
            if ($argv[1] === 'entry') apcu_entry($key, $read);
            elseif (apcu_fetch($key) === false) apcu_store($key, $read($key));
            if (rand(1, {keys}) === 1) usleep(100);
        }}"""
    audit = f"""for ($i = 0; $i < 50000 && hearth_status()['follower']['changes'] < $writes; $i++) usleep(100);
        $copies = apcu_fetch(array_map(fn ($i) => "app:$i", range(1, {keys})));
        return [count($copies), array_diff($copies, [$last])];"""
    with ExitStack() as stack:
        machines = [stack.enter_context(booted(tmp_path / name)) for name in ("one", "two", "three")]
        for each in machines:
            stack.enter_context(follower(each.segment, server.url, *APP))
            for style in ("entry", "store"):
                process = stack.enter_context(subprocess.Popen(command(settings_of(each.segment), "-r", reader, style)))
                stack.callback(process.kill)
        copies = 0
        for number in range(rounds):
            start = f"{connecting(server)} $last = '{number}.3'; $writes = {(number + 1) * keys * 4};"
            passes = f"""foreach (range(0, 3) as $pass) foreach (range(1, {keys}) as $i)
                $redis->set("app:$i", "{number}.$pass");"""
            machines[0].run(f"{start} {passes} usleep(2000);")
            for each in machines:
                held, stale = each.run(start + audit)
                copies += held
                assert stale == []
        races = sum(each.status()["refused_stores"] for each in machines)
        print(f"{rounds * keys * 4} writes, {copies} copies checked, {races} stores refused")
        assert races > rounds / 10 and copies > 6 * rounds


def test_keys_stay_followed_across_restarts_and_a_resize_until_they_are_forgotten(tmp_path, server):
    segment, code = tmp_path / "one", "apcu_store('app:new', 1); return hearth_status()['follower']['state'];"
    with booted(segment) as machine, follower(segment, server.url, *APP):
        machine.fill("app:old", "other")
        assert machine.command("follow", "--forget")[0] == 1
    for size in ("4M", "8M"):
        with booted(segment, f"apc.shm_size={size}") as machine:
            assert machine.run(code) in ("stopped", "disconnected") and machine.keys() == ["other"]
    with booted(segment, "apc.shm_size=8M") as machine:
        assert machine.command("follow", "--forget") == (0, "forgotten\n")
        assert (machine.run(code), machine.keys()) == ("none", ["app:new", "other"])


def test_a_follower_outlasts_php_but_not_its_segment(tmp_path, server):
    segment = tmp_path / "one"
    assert run("follow", server.url, *APP, "--segment", segment) == (3, f"hearth: there is no segment at {segment}\n")
    php(settings_of(segment, "apc.shm_size=4M", "hearth.max_workers=16"), "-r", "apcu_store('other', 1);")
    with follower(segment, server.url, *APP) as process:
        with booted(segment) as machine:
            machine.fill("app:stays", "app:changes")
        server("SET", "app:changes", "new")
        with booted(segment) as machine:
            machine.comes_to("app:stays", "other")
            segment.unlink()
            assert (process.wait(5), machine.keys()) == (3, ["other"]) and "removed or replaced" in machine.log()


def test_snapshots_leave_followed_keys_out(tmp_path, machine, server):
    machine.fill("app:early", "other")
    assert machine.command("dump", tmp_path / "before") == (0, "dumped 2\n")
    with follower(machine.segment, server.url, *APP):
        machine.fill("app:late")
        assert machine.command("dump", tmp_path / "after") == (0, "dumped 1\n")
        assert machine.command("load", tmp_path / "before") == (0, "loaded 1\n")
        assert machine.keys() == ["app:late", "other"]
        assert "only strings" in machine.run(
            "try { hearth_follower('start', [1]); } catch (Error $e) { return \"$e\"; }"
        )
        assert "only a command" in machine.run("try { hearth_follower('start'); } catch (Error $e) { return \"$e\"; }")


def test_every_way_to_log_in_works_and_no_password_is_shown(tmp_path, machine):
    secret, link = "s3cr:t/@", tmp_path / "redis.sock"
    [rule] = [block.text for block in blocks(MANUAL, "Setting it up") if block.text.startswith("ACL")]
    with redis(tmp_path, "--unixsocket", link) as server:
        server(*rule.replace("secret", secret).split()), server("ACL", "SETUSER", "default", "resetpass", f">{secret}")
        host, file = server.url.removeprefix("redis://"), write(tmp_path / "password", f"{secret}\n")
        for words, env in [
            ([f"redis://:s3cr%3At%2F%40@{host}/2"], {}),
            ([f"redis://follower:{secret}@{host}"], {}),
            ([f"redis://follower@{host}", "--password-file", file], {"HEARTH_REDIS_PASSWORD": "overruled"}),
            ([f"unix://{link}?db=1"], {"HEARTH_REDIS_USER": "follower", "HEARTH_REDIS_PASSWORD": secret}),
        ]:
            with follower(machine.segment, *words, *APP, env=env) as process:
                machine.fill("app:k")
                server("--no-auth-warning", "-a", secret, "SET", "app:k", "new")
                machine.comes_to()
                assert "s3cr" not in machine.log() + Path(f"/proc/{process.pid}/cmdline").read_text()
                assert run("invalidate", "--all", "--redis", *words[:1], "--password-file", file, env=env)[0] == 0
        for words, status, cause in [
            (["follow", server.url, *APP], 3, "needs a password"),
            (["follow", f"redis://:s3cr3t@{host}", *APP], 3, "WRONGPASS"),
            (["follow", f"redis://follower:{secret}@{host}", "--prefix", "forbidden:"], 3, "NOPERM"),
            (["follow", f"http://:s3cr3t@{host}", *APP], 2, "the URL must be"),
            (["follow", server.url, *APP, "--password-file", "s3cr3t"], 1, "unreadable"),
            ([f"redis://:s3cr3t@{host}"], 2, "no command"),
        ]:
            ended, said = machine.command(*words, "--json")
            assert (ended, cause in said, "s3cr" in said) == (status, True, False), said


def test_tls_is_verified_both_ways(tmp_path, machine):
    key, cert, port = tmp_path / "key", tmp_path / "cert", free_port()
    make = shlex.split("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=redis -addext")
    subprocess.run([*make, "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert], check=True)
    files = ["--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert]
    with redis(tmp_path, "--tls-port", str(port), *files) as server:
        words = [f"rediss://127.0.0.1:{port}", *APP, "--tls-cert", cert, "--tls-key", key]
        status, said = machine.command("follow", *words)
        assert status == 3 and "certificate verify failed" in said
        with follower(machine.segment, *words, "--tls-ca", cert):
            machine.fill("app:k", "app:stays")
            time.sleep(1.2)
            server("SET", "app:k", "new")
            machine.comes_to("app:stays")
            server.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: "gone silent" in machine.log(), "the follower to notice", 5)
            server.process.send_signal(signal.SIGCONT)
            wait_for(lambda: machine.status()["up"], "a connection within two seconds", 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--cluster-enabled", "yes"], "a Cluster"),
        (["--sentinel"], "a Sentinel"),
        (["--rename-command", "HELLO", ""], "Redis 6 or later"),
    ],
)
def test_what_cannot_be_followed_is_refused(tmp_path, machine, options, cause):
    bus = ["--cluster-port", str(free_port())] if "Cluster" in cause else []
    with redis(tmp_path, *options, *bus) as server:
        status, said = machine.command("follow", server.url.replace("//", "//:s3cr3t@"), *APP)
        assert (status, cause in said, "s3cr3t" in said) == (3, True, False), said


def test_a_primary_that_becomes_a_replica_is_left_unless_it_is_asked_for(tmp_path, machine, server):
    with redis(tmp_path, "--repl-diskless-sync-delay", "0") as primary:
        with follower(machine.segment, server.url, *APP):
            machine.fill("app:k")
            server("REPLICAOF", "127.0.0.1", str(primary.port))
            wait_for(lambda: "it is a replica" in machine.log(), "the follower to notice", 5)
            assert (machine.keys(), machine.status()["state"]) == ([], "disconnected")
        assert machine.command("follow", server.url, *APP)[0] == 3
        wait_for(lambda: "master_link_status:up" in server("INFO", "replication"), "the replica")
        with follower(machine.segment, server.url, *APP, "--replica"):
            machine.fill("app:k", "app:stays")
            primary("SET", "app:k", "new")
            machine.comes_to("app:stays")


def test_wrong_usage_is_named(machine, server):
    for words, cause in [
        ([server.url], "needs a --prefix"),
        ([server.url, "--map", "a"], "REDIS=LOCAL"),
        ([f"{server.url},127.0.0.1:1", *APP], "one server"),
        ([server.url, *APP, "--tls-ca", __file__], "needs a rediss://"),
        ([server.url, "--prefix", "p" * 256], "at most 255 bytes"),
        ([server.url, *(f"--prefix={number}" for number in range(33))], "at most 32"),
    ]:
        status, said = machine.command("follow", *words)
        assert status in (1, 2) and cause in said, said
    assert machine.status() == {"state": "none"}


def test_a_reset_reaches_the_fleet_and_says_who_answered(tmp_path, server):
    order = ["invalidate", "--all", "--redis", server.url]
    assert run(*order) == (1, "no follower is connected\n")
    script, host = write(tmp_path / "index.php", "<?php echo 0;"), os.uname().nodename
    with ExitStack() as stack:
        machines = [stack.enter_context(booted(tmp_path / name, "opcache.validate_timestamps=0")) for name in "ab"]
        followers = [stack.enter_context(follower(each.segment, server.url, *APP)) for each in machines]
        for release in (1, 2):
            assert [each.server.get(script) for each in machines] == [str(release - 1)] * 2
            write(script, f"<?php echo {release};")
            assert [each.server.get(script) for each in machines] == [str(release - 1)] * 2
            assert run(*order) == (0, f"{host}: reset\n" * 2 + "2 of 2 answered\n")
        machines[0].server.master.terminate(), machines[0].server.master.wait()
        followers[1].send_signal(signal.SIGSTOP)
        status, said = run(*order, "--json")
        report = json.loads(said)
        assert (status, report["reset"], report["reached"], report["answered"]) == (1, False, 2, 1)
        assert "no running server" in report["machines"][0]["problem"]
    server.stop()
    assert run(*order)[0] == 3 and run("invalidate", script, "--redis", server.url)[0] == 2


def test_the_page_the_metrics_and_the_commands_show_the_state(machine, server, following):
    def shown():
        page, metrics = (machine.server.get(ROOT / "web/apc.php", query) for query in ("", "format=prometheus"))
        return page, metrics, run("doctor", "--fpm", machine.server.address())[1], machine.command("status")[1]

    page, metrics, doctor, status = shown()
    assert re.search(r"Following, with a lag of \d+\.\d\d ms", page) and "\nhearth_follower_up 1\n" in metrics
    assert re.search(r"Redis    following, with a lag of [\d.]+ ms\n", doctor) and "[follower-" not in doctor
    assert re.search(r"^follower.lag_microseconds +[1-9]", status, re.M)
    assert {*re.findall(r"^hearth_follower_(\w+?)(?:_total)? ", metrics, re.M), "state"} == set(machine.status())
    assert [name for name in machine.status() if f"`{name}`" not in (ROOT / "docs/api.md").read_text()] == []

    server.process.send_signal(signal.SIGSTOP), time.sleep(1.2), server.process.send_signal(signal.SIGCONT)
    wait_for(lambda: 'check="follower-lag"' in machine.server.get(ROOT / "web/apc.php", "format=prometheus"), "lag", 2)
    server.stop(), machine.awaits("disconnected")
    page, metrics, doctor, _ = shown()
    assert "no word from Redis" in page and "\nhearth_follower_up 0\n" in metrics
    assert "[follower-disconnected]" in doctor
    following.kill(), machine.awaits("stopped")
    assert "[follower-stopped]" in shown()[2]


def test_the_unit_is_valid_and_runs_on_the_manuals_file(tmp_path, machine, server):
    text = (ROOT / "integrations/systemd/hearth-follow.service").read_text()
    unit = write(tmp_path / "hearth-follow.service", text.replace("/usr/bin/hearth", str(ROOT / "bin/hearth")))
    assert subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, check=True).stderr == b""
    [file] = [block for block in blocks(MANUAL, "Setting it up") if block.file]
    assert f"EnvironmentFile={file.file}\n" in text
    env = dict(re.findall(r"^(\w+)=(.*)", file.text.replace("redis://redis.internal:6379", server.url), re.M))
    server("CONFIG", "SET", "requirepass", env["HEARTH_REDIS_PASSWORD"])
    [variable] = re.findall(r"^ExecStart=\S+ follow \$(\w+)$", text, re.M)
    with follower(machine.segment, *shlex.split(env[variable]), env=env):
        machine.fill("app:k")
