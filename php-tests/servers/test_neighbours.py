"""Processes that share a cache but not their surroundings: descriptors, /proc, clocks, PIDs, kernel features."""

import os
import subprocess
from contextlib import contextmanager

import pytest

from harness.php import HEARTH, command, extensions, php, write

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to make namespaces")
HIDDEN_BOOT_ID = ["unshare", "--mount", "sh", "-c", 'mount -t proc -o subset=pid proc /proc && exec "$@"', "-"]
NO_PROC = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /proc && exec "$@"', "-"]
OTHER_CLOCK = ["unshare", "--time", "--boottime", "900000", "--fork"]
OTHER_PIDS = ["unshare", "--pid", "--fork", "--mount-proc"]
NO_ROBUST_FUTEXES = ["strace", "-fo", os.devnull, "-e", "trace=set_robust_list", "-e", "inject=all:error=ENOSYS"]


@pytest.fixture
def named(tmp_path):
    return [*HEARTH, f"hearth.segment={tmp_path}/segment", "apc.shm_size=8M"]


def run(wrapper, settings, code):
    return subprocess.check_output([*wrapper, *command(settings, "-r", code)], text=True, timeout=60)


@contextmanager
def running(wrapper, settings, code):
    """A process that has run `code`. It is killed, from within, at the end."""
    words = command(
        [*settings, *extensions("posix")], "-r", f'{code} echo "\\n"; fgets(STDIN); posix_kill(getmypid(), 9);'
    )
    # Through a shell, since the first process of a PID namespace cannot be killed from within.
    with subprocess.Popen([*wrapper, "sh", "-c", '"$@"; :', "-", *words], stdin=-1, stdout=-1, stderr=-3) as process:
        assert process.stdout.readline() == b"\n"
        yield


def require(wrapper):
    if subprocess.run([*wrapper, "true"]).returncode:
        pytest.skip(f"cannot run {' '.join(wrapper)} here")


@pytest.mark.parametrize("closed", ["<&-", ">&-", "2>&-", "<&- >&- 2>&-"])
def test_a_job_without_standard_streams_does_not_print_into_the_segment(named, tmp_path, closed):
    job = write(
        tmp_path / "job.php", "<?php apcu_inc('n'); error_log(str_repeat('e', 9000)); echo str_repeat('o', 9000);"
    )
    for _ in ("makes it", "joins it"):
        subprocess.run(["sh", "-c", f'"$@" {closed}', "-", *command(named, job)], capture_output=True)
    assert php(named, "-r", "echo apcu_fetch('n');") == "2"


def test_a_program_that_php_starts_does_not_get_the_segment(named):
    assert "segment" not in php(named, "-r", "system('ls -l /proc/self/fd/');")


@as_root
@pytest.mark.parametrize("wrapper", [HIDDEN_BOOT_ID, NO_PROC, OTHER_CLOCK, OTHER_PIDS])
def test_a_confined_process_shares_the_segment_also_after_a_kill(named, tmp_path, wrapper):
    require(wrapper)
    check = "echo apcu_fetch('k'), abs(apcu_key_info('k')['creation_time'] - time()) < 60 ? '' : ' at another time';"
    for first, second in [(wrapper, []), ([], wrapper)]:
        with running(first, named, "apcu_store('k', 'shared', 100);"):
            assert run(second, named, check) == "shared"
        assert run(second, named, check) == "shared"
        (tmp_path / "segment").unlink()


@as_root
def test_a_worker_in_another_pid_namespace_is_known_to_live_and_to_have_died(named):
    require(OTHER_PIDS)
    retired = "apcu_delete('v'); sleep(1); echo hearth_status()['user_cache']['retired_bytes'] >> 20;"
    with running([], named, ""):
        with running(OTHER_PIDS, named, "apcu_store('v', str_repeat('v', 1 << 20)); $v = apcu_fetch('v');"):
            assert run(OTHER_PIDS, named, retired) == "1"
        assert run(OTHER_PIDS, named, retired) == "0"


@pytest.mark.parametrize("reap", ["pcntl_wait($status);", "usleep(200000);"])
def test_without_robust_futexes_a_dead_owners_key_is_taken_over(reap):
    require(NO_ROBUST_FUTEXES)
    code = f"""pcntl_fork() || apcu_entry('k', fn () => posix_kill(getmypid(), SIGKILL)); {reap}
        pcntl_alarm(20); echo apcu_entry('k', fn () => 'taken over');"""
    assert run(NO_ROBUST_FUTEXES, [*HEARTH, *extensions("posix")], code) == "taken over"


def test_without_robust_futexes_a_named_segment_warns(named):
    require(NO_ROBUST_FUTEXES)
    assert "without robust futexes" in run(NO_ROBUST_FUTEXES, named, "")


@as_root
def test_processes_that_start_together_share_the_one_segment_that_fits(tmp_path):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", tmp_path]).returncode:
        pytest.skip("cannot mount a tmpfs here")
    try:
        words = command([*HEARTH, f"hearth.segment={tmp_path}/segment"], "-r", "echo apcu_inc('n');")
        for _ in range(8):
            processes = [subprocess.Popen(words, stdout=subprocess.PIPE, text=True) for _ in range(5)]
            assert sorted(process.communicate()[0] for process in processes) == list("12345")
            (tmp_path / "segment").unlink()
    finally:
        subprocess.run(["umount", tmp_path], check=True)


def test_a_strangers_file_does_not_keep_the_segment_from_being_made(named, tmp_path):
    (tmp_path / ".hearth-segment").symlink_to(tmp_path / "elsewhere")
    os.utime(tmp_path / ".hearth-segment", (1, 1), follow_symlinks=False)
    assert php(named, "-r", "var_export(hearth_status()['user_cache']['shared']);") == "true"
    assert not (tmp_path / "elsewhere").exists()


def test_what_a_child_without_a_seat_inherited_comes_back(named):
    settings = [*named, "hearth.max_workers=1"]
    strand = """apcu_store('v', str_repeat('x', 1 << 20)); $v = apcu_fetch('v');
        proc_close(proc_open(['true'], [], $pipes)); apcu_delete('v');"""
    lost = "echo hearth_status()['user_cache']['retired_bytes'];"
    php(settings, "-r", strand)
    assert php(settings, "-r", lost) == "0"
    with running([], settings, ""):
        php(settings, "-r", strand)
        assert php(settings, "-r", f"sleep(1); {lost}") == "0"
