"""The `hearth` command at a terminal and in a pipe: other people's text, the password, and completion."""

import grp
import json
import os
import signal
import subprocess
import termios

import pytest

from harness.command import hearth_command, on_terminal, run, screen_of
from harness.php import HEARTH, php, write

TEXTS = [b"\033]0;title\007\r\n\x7f", "é\u009b2J\u202e".encode(), b"\xff\x9b2J"]


@pytest.mark.parametrize("text", TEXTS, ids=["C0", "UTF-8", "bytes"])
def test_a_terminal_gets_no_control_character_and_a_pipe_gets_every_byte(tmp_path, text):
    settings = [*HEARTH, f"hearth.segment={tmp_path}/segment", "apc.shm_size=2M"]
    php(settings, "-r", f"$t = hex2bin('{text.hex()}'); apcu_store([$t => $t, 'array' => [$t => [\"'$t\"]]]);")
    hearth = hearth_command(settings)
    printed = [
        screen_of([*hearth, *words], status)
        for *words, status in [
            ("keys", 0),
            ("get", text, 0),
            ("get", "array", 0),
            ("keys", "--json", 0),
            ("get", text + b"?", 1),
        ]
    ]
    assert all(line.isprintable() for screen in printed for line in screen.decode().split("\n"))
    assert [screen.count(b"\n") for screen in printed[:3]] == [2, 1, 6]
    assert run([*hearth, "get", text]).stdout == text + b"\n" and run([*hearth, "get", text, "--raw"]).stdout == text
    assert run([*hearth, "keys", "--null"]).stdout == b"".join(key + b"\0" for key in sorted([text, b"array"]))
    assert text + b"\n" in run([*hearth, "keys"]).stdout
    as_json = run([*hearth, "get", text, "--json"])
    assert b"not UTF-8" in as_json.stderr if b"\xff" in text else json.loads(as_json.stdout) == text.decode()


def test_output_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "wb") as full:
        assert subprocess.run([*hearth_command(), "--help"], stdout=full, stderr=subprocess.DEVNULL).returncode == 1


def test_a_reader_that_has_gone_gets_no_complaint():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*hearth_command(), "--help"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def is_hash_of(password, code):
    return php([], "-r", f"{code}; echo (int) password_verify('{password}', HEARTH_STATUS_PASSWORD_HASH);") == "1"


def test_a_piped_password_is_hashed_without_its_line_end():
    digest = run([*hearth_command([]), "password"], given=b" two words\r\n").stdout.decode()
    assert is_hash_of(" two words", f"const HEARTH_STATUS_PASSWORD_HASH = '{digest.removesuffix(chr(10))}'")


@pytest.mark.parametrize(
    ("given", "complaint"), [(b"\n", b"empty"), (b"x" * 73, b"72 bytes"), (b"caf\xe9", b"UTF-8"), (b"a\0b", b"control")]
)
def test_a_password_that_could_not_be_used_is_refused(given, complaint):
    assert complaint in run([*hearth_command(), "password"], 1, given).stderr


def test_the_file_is_written_beside_the_page_and_no_other_is_replaced(tmp_path):
    command, file = [*hearth_command(), "password", tmp_path], tmp_path / "apc.conf.php"
    run([*command, "--group", grp.getgrgid(os.getgid()).gr_name], given=b"first")
    run(command, given=b"second")
    assert is_hash_of("second", f"require '{file}'") and file.stat().st_mode & 0o777 == 0o640
    write(file, leftover := "<?php define('ADMIN_PASSWORD', 'secret');")
    assert b"APCu" in run(command, 1, b"third").stderr
    assert file.read_text() == leftover and os.listdir(tmp_path) == ["apc.conf.php"]
    assert b"hunter2" not in run([*hearth_command(), "password", "hunter2"], 2).stderr


@pytest.mark.parametrize(("again", "status", "output"), [(b"secret", 0, b"$2y$"), (b"secert", 1, b"differ")])
def test_a_typed_password_is_hidden_and_asked_for_twice(again, status, output):
    with on_terminal([*hearth_command(), "password"], is_raw=False) as terminal:
        for prompt, answer in [(b"Password: ", b"secret"), (b"Again: ", again)]:
            terminal.wait_for(prompt), os.write(terminal.master, answer + b"\n")
        assert terminal.finish()[0] == status and output in terminal.screen and b"sec" not in terminal.screen


def test_an_interrupted_prompt_gives_the_terminal_its_echo_back():
    with on_terminal([*hearth_command(), "password"], is_raw=False) as terminal:
        terminal.wait_for(b"Password: "), terminal.process.send_signal(signal.SIGINT)
        assert terminal.finish()[0] == 130 and termios.tcgetattr(terminal.master)[3] & termios.ECHO


@pytest.mark.parametrize(
    ("line", "offers"),
    [
        ("d", ["delete", "doctor", "dump"]),
        ("--namespace shop cl", ["clear"]),
        ("--segment = x do", ["doctor"]),
        ("doctor --f", ["--fpm"]),
        ("get --f", []),
        ("load a", ["a folder", "a.snapshot"]),
        ("password a", ["a folder"]),
        ("get a", []),
        ("dump --namespace a", []),
        ("get --segment a.", ["a.snapshot"]),
    ],
)
def test_bash_completes_commands_options_and_paths(tmp_path, line, offers):
    write(tmp_path / "a.snapshot", ""), (tmp_path / "a folder").mkdir()
    script = run([*hearth_command([]), "completion"]).stdout.decode()
    script += f'COMP_WORDS=(hearth {line}); COMP_CWORD={len(line.split())}; _hearth; printf "%s\\n" "${{COMPREPLY[@]}}"'
    offered = subprocess.check_output(["bash", "-c", script], cwd=tmp_path, text=True)
    assert sorted(filter(None, offered.splitlines())) == offers
