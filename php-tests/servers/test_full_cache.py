"""A real application whose sessions lie in a cache that other traffic keeps full."""

import random

import pytest

from harness import sites
from harness.browser import Browser
from harness.fpm import fpm
from harness.php import HEARTH

FORM = "/post/4/comment"
SIZE = 8 << 20
TRAFFIC = """for ($left = %d; $left > 0; $left -= $size + 112) {
        apcu_store('page:' . apcu_inc('pages'), str_repeat('p', $size = %s), 3600);
    }
    for ($i = 0; $i < 2000; $i++) apcu_entry("hot:$i", fn () => str_repeat('h', 1000));
    return hearth_status()['user_cache']['evicted_cold'];"""


@pytest.mark.parametrize("size", ["40", "100 << mt_rand(0, 8)"])
def test_no_form_post_is_refused_while_the_cache_turns_over(size):
    """Each visitor thinks for as long as a fifth of the cache is written, between getting the form and posting it."""
    with sites.laravel() as site, fpm([*sites.EXTENSIONS, *HEARTH, f"apc.shm_size={SIZE}"], workers=2) as server:
        evicted = server.run(TRAFFIC % (2 * SIZE, size))
        assert evicted > 0
        thinking, statuses = [], []
        for _ in range(70):
            visitor = Browser(server, site)
            thinking.append((visitor, visitor.form(FORM)))
            site.visit(server, random.choice(site.uris))
            server.run(TRAFFIC % (SIZE // 50, size))
            if len(thinking) == 10:
                visitor, fields = thinking.pop(0)
                statuses.append(visitor.post(FORM, {**fields, "text": "A comment"}).status)
        assert statuses == [302] * 61
        assert server.run(TRAFFIC % (0, size)) > evicted * 1.5
