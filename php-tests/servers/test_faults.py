"""The user cache under PHP-FPM when workers die, stop or see the clock jump."""

import glob
import os
import signal
import time

from harness.fpm import fpm
from harness.php import HEARTH, LIBRARY, php, wait_for, write

WRITER = "<?php apcu_store('pid', getmypid()); for ($i = 0; ; $i++) { apcu_store('k' . $i % 50, range(0, $i % 900)); }"
READER = """
    foreach (apcu_fetch(array_map(fn ($i) => "k$i", range(0, 49))) as $list) { $list === range(0, end($list)) || exit; }
    return iterator_count(new APCUIterator('/^k/'));
"""


def test_a_stopped_writer_blocks_no_reader_and_a_killed_one_no_writer(tmp_path):
    script = write(tmp_path / "writer.php", WRITER)
    with fpm([*HEARTH, "max_execution_time=20"], workers=2) as server:
        for _ in range(40):
            writer = server.start(script)
            wait_for(lambda: server.run("return apcu_exists('pid') && apcu_exists('k49');"), "the writer")
            pid = server.run("return apcu_fetch('pid');")
            assert pid in server.workers()
            os.kill(pid, signal.SIGSTOP)
            try:
                assert server.run(READER) == 50
            finally:
                os.kill(pid, signal.SIGKILL)
            assert writer.finish()[0] == 502
            assert server.run("return apcu_clear_cache() && apcu_store('a', 1) && apcu_delete('a');")
        wait_for(lambda: server.run("return hearth_status()['user_cache']['used_bytes'];") == 0, "the blocks to return")


def test_a_borrowed_pattern_is_not_kept_past_its_request():
    with fpm([*HEARTH, "apc.shm_size=1M"]) as server:
        for letter in "abc":
            pattern = f"'/^' . str_repeat('{letter}', 100) . '/'"
            server.run(f"return apcu_store('p', {pattern});")
            assert server.run(f"return preg_match(apcu_fetch('p'), str_repeat('{letter}', 100));") == 1
            server.run("return apcu_clear_cache();")


def test_ttls_survive_steps_of_the_wall_clock(tmp_path):
    code = """
        $step = function ($offset) { file_put_contents(getenv('FAKETIME_TIMESTAMP_FILE'), $offset); };
        apcu_store('long', 1, 100); apcu_store('short', 1, 1);
        $start = time();
        $step('+1d');
        $age = time() - apcu_key_info('long')['creation_time'];
        echo json_encode([time() - $start > 80000, apcu_fetch('long'), $age < 3]);
        $step('-1d');
        usleep(2_100_000);
        echo json_encode([apcu_fetch('long'), apcu_fetch('short')]);
    """
    environment = {
        # PHP binds an extension straight to libc, past the fake clock, unless the extension is preloaded too.
        "LD_PRELOAD": f"{glob.glob('/usr/lib/*/faketime/libfaketime.so.1')[0]} {LIBRARY}",
        "FAKETIME_TIMESTAMP_FILE": str(write(tmp_path / "clock", "+0")),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    started = time.monotonic()
    assert php(HEARTH, "-r", code, env=environment) == "[true,1,true][1,false]"
    assert time.monotonic() - started > 2
