"""The manual's recipes for a local tier in front of Redis, with two servers as the machines."""

import json
from contextlib import ExitStack

import pytest

from harness import sites
from harness.debian import unpacked
from harness.fpm import fpm
from harness.manual import blocks
from harness.php import HEARTH, extensions, php, wait_for, write
from harness.redis import follower, redis

MANUAL = "docs/several-machines.md"
SETTINGS = [*HEARTH, *sites.EXTENSIONS, *extensions("igbinary redis")]


def symfony(stack, port):
    """The recipe, what makes a PSR-16 `$cache` of it, and the follower's arguments."""
    [recipe] = blocks(MANUAL, "With Symfony Cache")
    start = f"""$pool = new FollowedAdapter(RedisAdapter::createConnection('redis://127.0.0.1:{port}'), 'app');
        $cache = new Symfony\\Component\\Cache\\Psr16Cache($pool);
        $remember = fn ($key, $value) => $pool->get($key, fn () => $value);"""
    libraries = unpacked((sites.APPS / "packages.txt").read_text().split(), sites.BLOG_RELEASE) / "usr/share/php"
    loaders = f"require 'Symfony/Component/Cache/autoload.php'; require '{libraries}/Psr/SimpleCache/autoload.php';"
    return loaders + recipe.text + start, ["--prefix", "app:"]


def laravel(stack, port):
    app = stack.enter_context(sites.laravel()).script.parents[1]
    recipe, registration = blocks(MANUAL, "With Laravel")
    database = {"options": {"prefix": "laravel_database_"}, "cache": {"host": "127.0.0.1", "port": port}}
    start = f"""require '{app}/vendor/autoload.php'; $app = require '{app}/bootstrap/app.php';
        $app->make(Illuminate\\Contracts\\Console\\Kernel::class)->bootstrap();
        config(['database.redis' => json_decode('{json.dumps(database)}', true)]);
        config(['cache.stores.followed.driver' => 'followed']);
        use Illuminate\\Support\\Facades\\Cache;
        {recipe.text} {registration.text} $cache = Cache::store('followed');
        $remember = fn ($key, $value) => $cache->rememberForever($key, fn () => $value);"""
    return start, ["--map", "laravel_database_app:=app:"]


@pytest.mark.parametrize("framework", [symfony, laravel])
def test_the_recipe_serves_copies_for_as_long_as_they_are_true(tmp_path, framework):
    with ExitStack() as stack:
        server = stack.enter_context(redis(tmp_path))
        start, names = framework(stack, server.port)
        library, segments = write(tmp_path / "start.php", f"<?php {start}"), [tmp_path / "one", tmp_path / "two"]
        one, two = (stack.enter_context(fpm([*SETTINGS, f"hearth.segment={segment}"])) for segment in segments)

        def run(machine, code):
            return machine.run(f"require '{library}'; return {code};")

        def settles(machine, key, value):
            """Once it has a copy, a read does not reach Redis."""
            local = f"[$cache->get('{key}'), apcu_exists('app:{key}')]"
            wait_for(lambda: run(machine, local) == [value, value is not None], f"{key} to be {value}", 5)
            server("CONFIG", "RESETSTAT")
            assert run(machine, f"$cache->get('{key}')") == value
            assert ("get:" in server("INFO", "commandstats")) == (value is None)

        assert run(one, "[$remember('k', 'first'), $cache->get('k'), apcu_exists('app:k')]") == ["first"] * 2 + [False]
        for segment in segments:
            stack.enter_context(follower(segment, server.url, *names))
        assert run(two, "$remember('k', 'unused')") == "first"
        settles(one, "k", "first"), settles(two, "k", "first")
        assert two.run("return apcu_key_info('app:k')['ttl'];") == 0

        assert run(one, "[$cache->set('k', (object) ['a' => [1]], 3600), $cache->get('k')]") == [True, {"a": [1]}]
        settles(two, "k", {"a": [1]})
        assert 3500 < two.run("return apcu_key_info('app:k')['ttl'];") < 3600
        assert run(two, "[...$cache->getMultiple(['k', 'none'])]") == {"k": {"a": [1]}, "none": None}

        for removal in ("$cache->delete('k')", "$cache->clear()"):
            without_apcu = [*SETTINGS, "apc.enable_cli=0"]
            assert (
                php(without_apcu, "-r", f"require '{library}'; $cache->set('k', 'cli'); echo $cache->get('k');")
                == "cli"
            )
            settles(one, "k", "cli"), settles(two, "k", "cli")
            assert run(one, f"[{removal}, $cache->get('k')]") == [True, None]
            settles(two, "k", None)
