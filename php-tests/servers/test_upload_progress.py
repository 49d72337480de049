"""apc.rfc1867, polled from another worker during slow uploads."""

import json
import socket

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, wait_for, write

SETTINGS = [*HEARTH, "apc.rfc1867=1", "upload_max_filesize=8M"]
SIZE = 400_000


def body(fields, files):
    parts = [f'name="{name}"\r\n\r\n{value}' for name, value in fields.items()]
    parts += [f'name="{name}"; filename="{name}.txt"\r\n\r\n{"x" * SIZE}' for name in files]
    return ("".join(f"--b\r\nContent-Disposition: form-data; {part}\r\n" for part in parts) + "--b--\r\n").encode()


@pytest.fixture
def script(tmp_path):
    return write(tmp_path / "index.php", "<?php echo json_encode(array_column($_FILES, 'size'));")


def start(server, script, data, **more):
    return server.start(script, CONTENT_LENGTH=str(len(data)), CONTENT_TYPE="multipart/form-data; boundary=b", **more)


def progress(server, key, condition):
    wait_for(lambda: condition(server.run(f"return apcu_fetch('{key}') ?: ['current' => 0, 'done' => 0];")), key)
    return server.run(f"return apcu_fetch('{key}');")


def test_concurrent_uploads_of_several_files_are_tracked_apart(script):
    with fpm(SETTINGS, workers=3) as server:
        bodies = {key: body({"APC_UPLOAD_PROGRESS": key}, ["first", "second"]) for key in "ab"}
        uploads = {key: start(server, script, data) for key, data in bodies.items()}
        sent = {"a": SIZE // 2, "b": SIZE * 3 // 2}
        for key, name in {"a": "first", "b": "second"}.items():
            uploads[key].send(bodies[key][: sent[key]])
            entry = progress(server, f"upload_{key}", lambda entry, key=key: entry["current"] > sent[key] - 40_000)
            assert entry["current"] <= sent[key] and "rate" not in entry and "temp_filename" not in entry
            assert [entry[field] for field in ["total", "name", "filename", "done"]] == [
                len(bodies[key]),
                name,
                f"{name}.txt",
                0,
            ]
        for key, upload in uploads.items():
            upload.send(bodies[key][sent[key] :])
            assert json.loads(upload.finish()[1]) == [SIZE, SIZE]
        entry = server.run("return apcu_fetch('upload_a');")
        assert list(entry)[:8] == [
            "total",
            "current",
            "rate",
            "filename",
            "name",
            "temp_filename",
            "cancel_upload",
            "done",
        ]
        assert (entry["current"], entry["cancel_upload"], entry["done"]) == (entry["total"], 0, 1) and entry["rate"] > 0


def test_an_aborted_upload_ends_as_cancelled(script):
    with fpm(SETTINGS, workers=2) as server:
        data = body({"APC_UPLOAD_PROGRESS": "a"}, ["file"])
        upload = start(server, script, data)
        upload.send(data[: SIZE // 2])
        upload.link.shutdown(socket.SHUT_WR)
        entry = progress(server, "upload_a", lambda entry: entry["done"])
        assert entry["cancel_upload"] == 3 and entry["current"] < entry["total"]
        upload.finish()


@pytest.mark.parametrize(("frequency", "stores"), [("0", range(50, 200)), ("100k", range(6, 8)), ("50%", range(4, 6))])
def test_prefix_name_ttl_and_frequency(script, frequency, stores):
    names = ["apc.rfc1867_prefix=up:", "apc.rfc1867_name=ID", "apc.rfc1867_ttl=77", f"apc.rfc1867_freq={frequency}"]
    with fpm([*SETTINGS, *names]) as server:
        upload = start(server, script, data := body({"ID": "a"}, ["file"]))
        upload.send(data)
        upload.finish()
        assert server.run("return apcu_key_info('up:a')['ttl'];") == 77
        assert server.run("return hearth_status()['user_cache']['stores'];") in stores


@pytest.mark.parametrize(("settings", "suffix"), [(SETTINGS, "k" * 129), (SETTINGS, ""), (HEARTH, "a")])
def test_an_upload_is_not_tracked_with_an_unfit_key_or_when_off(script, settings, suffix):
    with fpm(settings) as server:
        upload = start(server, script, data := body({"APC_UPLOAD_PROGRESS": suffix}, ["file"]))
        upload.send(data)
        assert upload.finish() == (200, f"[{SIZE}]") and server.run("return apcu_cache_info(true)['num_entries'];") == 0


def test_session_upload_progress_goes_on_working(script, tmp_path):
    session = [
        f"session.save_path={tmp_path}",
        "session.upload_progress.cleanup=0",
        "session.upload_progress.enabled=1",
    ]
    with fpm([*SETTINGS, *session]) as server:
        data = body({"PHP_SESSION_UPLOAD_PROGRESS": "s", "APC_UPLOAD_PROGRESS": "a"}, ["file"])
        upload = start(server, script, data, HTTP_COOKIE="PHPSESSID=visitor")
        upload.send(data)
        upload.finish()
        assert 's:4:"done";b:1;' in (tmp_path / "sess_visitor").read_text()
        assert server.run("return apcu_fetch('upload_a')['done'];") == 1
