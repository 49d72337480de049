"""Xdebug sees a cached file as it sees one that has just been compiled."""

import re
import socket

from harness.fpm import fpm
from harness.php import HEARTH, write

LIBRARY = """<?php
function f($x) {
    // A breakpoint here moves to the next statement.
    $unused = 2;
    if (false) {
        return 0;
    }
    return $x + 1;
}
function never() {
    return 1;
}
"""


def debug(server, listener, script, library):
    """The lines at which a request stops, and how many breakpoints it reports as resolved."""
    exchange = server.start(script)
    link, notices = listener.accept()[0], []
    with link, link.makefile("rb") as stream:

        def receive():
            size = b"".join(iter(lambda: stream.read(1) or b"\0", b"\0"))
            return stream.read(int(size) + 1).decode()

        def ask(name, arguments=""):
            link.sendall(f"{name} -i 1 {arguments}".strip().encode() + b"\0")
            while "<notify" in (answer := receive()):
                notices.append(answer)
            return answer

        receive()
        ask("feature_set", "-n resolved_breakpoints -v 1"), ask("feature_set", "-n notify_ok -v 1")
        for line in (3, 8):
            ask("breakpoint_set", f"-t line -f file://{library} -n {line}")
        stops = []
        while 'status="break"' in (answer := ask("run")):
            stops.append(int(re.search(r'lineno="(\d+)"', answer)[1]))
        ask("stop")
    exchange.finish()
    return stops, sum("breakpoint_resolved" in notice for notice in notices)


def test_breakpoints_are_resolved_and_hit(tmp_path):
    library = write(tmp_path / "lib.php", LIBRARY)
    script = write(tmp_path / "index.php", "<?php require __DIR__ . '/lib.php'; echo f(1);")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        xdebug = ["zend_extension=xdebug", "xdebug.mode=debug", "xdebug.start_with_request=yes"]
        xdebug += ["xdebug.client_host=127.0.0.1", f"xdebug.client_port={listener.getsockname()[1]}"]
        with fpm([*xdebug, *HEARTH]) as server:
            assert [debug(server, listener, script, library) for _ in range(3)] == [([4, 8], 2)] * 3


def test_coverage_is_that_of_plain_php_whatever_earlier_requests_asked_for(tmp_path):
    write(tmp_path / "lib/lib.php", LIBRARY)
    code = """isset($_GET['filter'])
            && xdebug_set_filter(XDEBUG_FILTER_CODE_COVERAGE, XDEBUG_PATH_EXCLUDE, [__DIR__ . '/lib']);
        isset($_GET['off']) || xdebug_start_code_coverage(XDEBUG_CC_UNUSED | XDEBUG_CC_DEAD_CODE);
        require __DIR__ . '/lib/lib.php'; f(1);
        echo json_encode(xdebug_get_code_coverage()[__DIR__ . '/lib/lib.php'] ?? null);"""
    script = write(tmp_path / "index.php", f"<?php {code}")
    xdebug, queries = ["zend_extension=xdebug", "xdebug.mode=coverage"], ["filter", "", "off", "", "filter", ""]
    with fpm(xdebug) as plain, fpm([*xdebug, *HEARTH]) as server:
        expected = [plain.get(script, query) for query in queries]
        assert [server.get(script, query) for query in queries] == expected and '"11":-1' in expected[1]
