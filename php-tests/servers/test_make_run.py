"""What a newcomer sees first."""

import re
import subprocess
import sys
import urllib.request

from harness.php import ROOT, write


def serve(*options):
    server = subprocess.Popen([sys.executable, ROOT / "scripts/serve.py", *options], stdout=subprocess.PIPE, text=True)
    try:
        report = ""
        while "Ctrl-C" not in report and (line := server.stdout.readline()):
            report += line
        url = re.search(r"at (http://127\.0\.0\.1:\d+/) ", report)[1]
        return report, urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read().decode()
    finally:
        server.terminate()
        server.communicate()


def test_the_example_site_is_served_from_both_caches():
    report, page = serve()
    assert re.search(r"First.* 3 compiled, 0 from .* 1 missed, 0 from", report)
    assert re.search(r"Second.* 0 compiled, 2 from .* 0 missed, 1 from", report)
    assert "148,933" in page


def test_another_docroot_is_served(tmp_path):
    write(tmp_path / "index.php", "<?php echo 'mine ', phpversion('hearth') !== false;")
    assert serve("--docroot", tmp_path)[1] == "mine 1"
