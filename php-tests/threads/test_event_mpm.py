"""Apache's event MPM, with several processes of eight threads each."""

import http.client
import json
import os
import random
import re
import signal
import socket
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from harness import sites
from harness.php import HEARTH, wait_for, write
from harness.web import apache

ROUNDS = int(os.environ.get("HEARTH_ROUNDS", 1000))
# More threads than clients, so that a reset finds one free.
CHILDREN, CLIENTS = 3, 16
# It serves the blog, and then names the release of each part that it has run, some of them by way of the link.
FRONT = """<?php
    $_SERVER['REQUEST_URI'] = $_GET['uri'];
    $_SERVER['SCRIPT_NAME'] = $_SERVER['PHP_SELF'] = '/index.php';
    $_SERVER['QUERY_STRING'] = ''; $_GET = [];
    $rows = apcu_fetch('rows') ?: [['Page', getmypid()]];
    require '{root}/current/blog/symfony/public/index.php';
    random_int(0, 3) || apcu_store('rows', array_fill(0, random_int(1, 500), ['Page', random_int(1, 999)]));
    $isWhole = count(array_unique(array_column($rows, 1))) === 1 && is_int($rows[0][1]);
    random_int(0, 9) || unserialize('i:1;', ['allowed_classes' => $rows[0]]);
    $blogs = preg_replace('~/(symfony|libraries)/.*~', '', preg_grep('~/(symfony|libraries)/~', get_included_files()));
    echo "\\n", json_encode([{number}, require '{root}/current/late.php', [...array_unique($blogs)], $isWhole]);
"""


@pytest.fixture
def root():
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        write(Path(name) / "reset.php", "<?php echo json_encode(opcache_reset());")
        write(Path(name) / "status.php", "<?php echo json_encode(hearth_status());")
        yield Path(name)


def deploy(root, number, blog):
    folder = root / f"releases/{number}"
    write(folder / "index.php", FRONT.format(root=root, number=number))
    write(folder / "late.php", f"<?php return {number};")
    write(folder / "preload.php", "<?php require __DIR__ . '/blog/symfony/config/preload.php';")
    (folder / "blog").symlink_to(blog)
    (root / "next").symlink_to(folder)
    (root / "next").rename(root / "current")


def visit(server, uri):
    page, _, last = server.get(f"/current/index.php?uri={uri}").rpartition("\n")
    return sites.stable(page), json.loads(last)


@pytest.mark.parametrize("is_preloaded", [False, True], ids=["plain", "preloaded"])
def test_the_blog_is_right_through_resets_deploys_and_kills(root, is_preloaded):
    rounds = ROUNDS // 5 if is_preloaded else ROUNDS
    with sites.symfony() as one, sites.symfony() as other:
        blogs = [site.folders[0] for site in (one, other)]
        subprocess.run(["chmod", "-R", "a+rwX", *blogs], check=True)
        expected = {}
        with apache([*sites.EXTENSIONS, *HEARTH, "opcache.enable=0", "realpath_cache_size=0"], root, 1) as plain:
            for number, blog in enumerate(blogs):
                deploy(root, number, blog)
                expected |= {(number, uri): visit(plain, uri)[0] for uri in one.uris}
        assert all("</html>" in page for page in expected.values())

        done, answers, lost = threading.Event(), [], []

        def client():
            for _ in range(1_000_000):
                if done.is_set():
                    return
                uri = random.choice(one.uris)
                try:
                    page, (number, *rest) = visit(server, uri)
                except (ConnectionError, http.client.HTTPException):
                    lost.append(uri)
                    continue
                assert rest == [number, [str(blogs[number % 2])], True] and page == expected[number % 2, uri]
                answers.append(number)

        def await_answer():
            count = len(answers)
            wait_for(lambda: len(answers) > count or any(future.done() for future in clients), "an answer", 120)
            assert not [future.result() for future in clients if future.done()]

        # Every page compiles the whole blog, and the limit is on the time that passes, however few cores there are.
        settings = [*sites.EXTENSIONS, *HEARTH, "max_execution_time=0"]
        if is_preloaded:
            settings += [f"opcache.preload={root}/current/preload.php", "opcache.preload_user=www-data"]
            settings += ["opcache.protect_memory=1"]
        with apache(settings, root, CHILDREN) as server, ThreadPoolExecutor(CLIENTS) as pool:
            clients, kills = [pool.submit(client) for _ in range(CLIENTS)], 0
            try:
                for number in range(2, rounds + 2):
                    deploy(root, number, blogs[number % 2])
                    wait_for(lambda: is_reset(server), "a reset")
                    await_answer()
                    if number % 40 == 10:
                        with suppress(ProcessLookupError):
                            os.kill(random.choice(server.children()), signal.SIGKILL)
                            kills += 1
            finally:
                done.set()
            for future in clients:
                future.result()
            wait_for(lambda: visit(server, "/")[1][0] == rounds + 1, "the last release", 120)

            def status():
                return json.loads(server.get("/status.php"))

            wait_for(lambda: status()["script_cache"]["generations"] == 1, "the old generations to go")
            wait_for(lambda: status()["user_cache"]["retired_bytes"] == 0, "the loans to come back")
            assert (status()["preload"]["state"] == "ready") == is_preloaded
            print(f"{rounds} deploys and resets, {kills} kills, {len(answers)} right pages, {len(lost)} cut off")
            assert status()["script_cache"]["resets"] >= rounds and len(lost) <= kills * CLIENTS
            assert set(re.findall(r"exit signal (.*?) \(", server.log())) <= {"Killed"}, server.log()


def is_reset(server):
    with suppress(ConnectionError, http.client.HTTPException):
        return server.get("/reset.php") == "true"


def test_a_sites_own_preload_script_runs_once_whatever_other_threads_do_to_the_environment(root):
    write(root / "preload.php", "<?php function answer() { return 42; } apcu_inc('runs');")
    write(root / "page.php", "<?php putenv('N=' . random_int(1, 1 << 30)); usleep(30_000); echo answer();")
    write(root / "runs.php", "<?php echo apcu_fetch('runs');")
    own = f"php_admin_value opcache.preload {root}/preload.php"
    with apache(HEARTH, root, CHILDREN, directives=own) as server, ThreadPoolExecutor(CLIENTS) as pool:
        assert server.get("/page.php") == "42"
        assert set(pool.map(server.get, ["/page.php"] * 100)) == {"42"}
        assert server.get("/runs.php") == "1"


def test_an_upload_is_followed_from_another_thread(root):
    write(root / "upload.php", "<?php echo $_FILES['file']['size'];")
    write(root / "progress.php", "<?php echo json_encode(apcu_fetch('upload_key'));")
    parts = ['name="APC_UPLOAD_PROGRESS"\r\n\r\nkey', f'name="file"; filename="a"\r\n\r\n{"x" * 400_000}']
    body = "".join(f"--b\r\nContent-Disposition: form-data; {part}\r\n" for part in parts) + "--b--\r\n"
    head = f"POST /upload.php HTTP/1.0\r\nContent-Length: {len(body)}\r\nContent-Type: multipart/form-data; boundary=b"

    def progress():
        return json.loads(server.get("/progress.php")) or {"current": 0}

    with apache([*HEARTH, "apc.rfc1867=1"], root, 1) as server:
        with socket.create_connection(("127.0.0.1", server.port), 60) as link:
            link.sendall(f"{head}\r\n\r\n{body[:200_000]}".encode())
            wait_for(lambda: progress()["current"] > 100_000, "half of the upload")
            assert not progress()["done"]
            link.sendall(body[200_000:].encode())
            assert link.makefile().read().endswith("400000")
        assert progress()["done"]
