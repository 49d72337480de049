"""The manual's recipe for a local tier in front of Redis, with two servers as the machines."""

import re
import subprocess
import time

from harness.fpm import fpm
from harness.php import HEARTH, ROOT, extensions, wait_for, write


def test_the_recipe_shares_values_and_bounds_their_staleness(tmp_path):
    [recipe] = re.findall(r"```php\n(.*?)```", (ROOT / "docs/several-machines.md").read_text(), re.S)
    library = write(tmp_path / "tiered.php", f"<?php require 'Symfony/Component/Cache/autoload.php';\n{recipe}")
    link, settings = tmp_path / "redis.sock", [*HEARTH, *extensions("igbinary redis")]
    start = f"require '{library}'; $cache = tiered('redis://{link}', 3);"
    redis = subprocess.Popen(["redis-server", "--port", "0", "--unixsocket", link, "--save", ""], cwd=tmp_path)
    try:
        wait_for(link.exists, "Redis")
        with fpm(settings) as one, fpm(settings) as two:

            def get(server, fresh):
                compute = f"function ($item) {{ $item->expiresAfter(3600); return '{fresh}'; }}"
                return server.run(f"{start} return $cache->get('k', {compute});")

            assert [get(one, "first"), get(two, "unused")] == ["first", "first"]
            one.run(f"{start} $cache->delete('k');")
            assert [get(one, "second"), get(two, "unused")] == ["second", "first"]
            time.sleep(4)
            assert get(two, "unused") == "second"
    finally:
        redis.terminate()
        redis.wait()
