"""Real applications and libraries, with Hearth as their only cache."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import sites
from harness.fpm import fpm
from harness.php import APCU, HEARTH, command, extensions, php, write

PROTECTED = [*HEARTH, "opcache.protect_memory=1", "hearth.protect_values=strict"]
CLI = [*PROTECTED, "opcache.enable_cli=1", "opcache.file_update_protection=0"]
TOOLS = extensions("dom xml xmlwriter mbstring tokenizer phar ctype iconv intl posix")
HERE = Path(__file__).parent


@pytest.mark.soak
@pytest.mark.skipif(not os.environ.get("HEARTH_SOAK"), reason="NOT RUN: valgrind is left to `make soak`")
@pytest.mark.parametrize("install", [sites.symfony, sites.laravel, sites.mediawiki, sites.wordpress])
def test_pages_are_clean_under_valgrind(install, tmp_path):
    with install() as site:
        # A first visit fills the application's own caches, which is slow work and none of Hearth's.
        with fpm([*sites.EXTENSIONS, *HEARTH]) as server:
            site.visit(server)
        # Without protection: valgrind walks the whole cache at each change of its protection.
        settings = [*sites.EXTENSIONS, *HEARTH, "pcre.jit=0", "max_execution_time=0", "hearth.protect_values=0"]
        valgrind = ["env", "USE_ZEND_ALLOC=0", "ZEND_DONT_UNLOAD_MODULES=1", "valgrind", "-q"]
        valgrind += [f"--log-file={tmp_path}/%p.log", f"--suppressions={HERE}/valgrind.supp"]
        with fpm(settings, launcher=valgrind) as server:
            for _ in range(6):
                site.visit(server)
            [worker] = server.workers()
    reports = {log.stem: log.read_text()[:5000] for log in tmp_path.glob("*.log")}
    assert str(worker) in reports and not any(reports.values()), reports


def test_symfony_apcu_adapter_passes_the_cache_integration_tests_as_on_apcu(tmp_path):
    def start(caches, report):
        options = ["--do-not-cache-result", "--log-junit", tmp_path / report, HERE / "ApcuAdapterTest.php"]
        # Symfony checks keys in assertions, and many of these tests are about bad keys.
        settings = [*TOOLS, *caches, "zend.assertions=1"]
        return subprocess.Popen(command(settings, shutil.which("phpunit"), *options), stdout=subprocess.PIPE)

    def results(report):
        cases = re.split("<testcase ", (tmp_path / report).read_text())[1:]
        return {case.split('"')[1]: not re.search("<(failure|error|skipped)", case) for case in cases}

    for run in [start(CLI, "hearth.xml"), start(APCU, "apcu.xml")]:
        run.communicate()
    assert results("hearth.xml") == results("apcu.xml")
    assert sum(results("hearth.xml").values()) > 100


def test_composer_runs_from_the_cache(tmp_path):
    write(tmp_path / "composer.json", '{"autoload": {"psr-4": {"App\\\\": "src/"}}}')
    write(tmp_path / "src/Thing.php", "<?php namespace App; class Thing { const N = 7; }")
    environment = {"COMPOSER_HOME": str(tmp_path), "COMPOSER_ALLOW_SUPERUSER": "1", "COMPOSER_DISABLE_NETWORK": "1"}
    php([*TOOLS, *CLI], shutil.which("composer"), "dump-autoload", "--apcu", cwd=tmp_path, env=environment)
    code = "require 'vendor/autoload.php'; echo App\\Thing::N, apcu_cache_info(true)['num_entries'];"
    assert php(CLI, "-r", code, cwd=tmp_path) == "71"


REWRITERS = {
    "Twig": """
        require '/usr/share/php/Twig/autoload.php';
        $cache = new Twig\\Cache\\FilesystemCache(__DIR__, Twig\\Cache\\FilesystemCache::FORCE_BYTECODE_INVALIDATION);
        $file = __DIR__ . '/template.php';
        isset($_GET['n']) ? $cache->write($file, "<?php echo $_GET[n];") : $cache->load($file);
    """,
    "Symfony": """
        require '/usr/share/php/Symfony/Component/Cache/autoload.php';
        $cache = new Symfony\\Component\\Cache\\Adapter\\PhpFilesAdapter('', 0, __DIR__);
        isset($_GET['n']) ? $cache->save($cache->getItem('k')->set($_GET['n'])) : print($cache->getItem('k')->get());
    """,
    "WordPress": """
        function __($text) { return $text; }
        function apply_filters($hook, $value) { return $value; }
        require '/usr/share/wordpress/wp-admin/includes/file.php';
        $file = __DIR__ . '/plugin.php';
        isset($_GET['n']) ? file_put_contents($file, "<?php echo $_GET[n];") : require $file;
        isset($_GET['n']) && wp_opcache_invalidate($file);
    """,
}


@pytest.mark.parametrize("application", REWRITERS)
def test_rewritten_files_are_seen_at_once_with_validation_off(application, tmp_path):
    script = write(tmp_path / "index.php", f"<?php {REWRITERS[application]}")
    settings = [*TOOLS, *PROTECTED, "opcache.validate_timestamps=0", "opcache.file_update_protection=0"]
    with fpm(settings, workers=2) as server:
        for number in map(str, range(10, 20)):
            server.get(script, f"n={number}")
            assert [server.get(script), server.get(script)] == [number, number]
        assert server.run("return opcache_get_status()['memory_usage']['wasted_memory'];") > 0


def test_xdebug_sees_cached_code(tmp_path):
    write(tmp_path / "lib.php", "<?php\nfunction depth($n) {\nreturn $n ? depth($n - 1) : xdebug_get_stack_depth();\n}")
    code = "xdebug_start_code_coverage(); require 'lib.php'; echo depth(3), count(xdebug_get_code_coverage());"
    script = write(tmp_path / "index.php", f"<?php {code}")
    xdebug = ["zend_extension=xdebug", 'xdebug.mode="develop,coverage"']
    with fpm(xdebug) as plain, fpm([*xdebug, *PROTECTED]) as server:
        assert [server.get(script) for _ in range(3)] == [plain.get(script)] * 3
        # Files that are included while coverage is measured are compiled anew.
        assert server.run("return hearth_status()['script_cache']['hits'];") == 2
