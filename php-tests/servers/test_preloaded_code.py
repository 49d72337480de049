"""What a preload script leaves to requests, beside OPcache, and over enough requests for the warm start to set in."""

import subprocess

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, OPCACHE, VERSION, command, extensions, php, write
from harness.preloading import preload_status, reset_and_settle
from harness.sites import EXTENSIONS, stable, symfony

STRICT = ["opcache.enable_cli=1", "opcache.protect_memory=1", "opcache.preload_user=root", "html_errors=0"]
COMPILE = "foreach (glob(__DIR__ . '/lib*.php') as $file) { opcache_compile_file($file); }"

# Each has its preload script, its page, and what that prints. Further files are lib0.php, lib1.php and so on.
CASES = {
    "state starts afresh": (
        """const LIMIT = 1; define('GONE', 1);
        class Counter { static $seen = []; public $limit = LIMIT; const TWICE = LIMIT * 2;
            static function next() { static $n = 0; self::$seen[] = $n; return ++$n; } }
        class Heir extends Counter {}
        function tick() { static $n = 10; return ++$n; }
        Heir::next(); tick(); new Heir; Heir::TWICE;""",
        """const LIMIT = 4;
        echo json_encode([defined('GONE'), Heir::next(), Counter::$seen, tick(), new Heir, Heir::TWICE]);""",
        '[false,1,[0],11,{"limit":4},8]',
    ),
    "enums, eval and aliases": (
        """interface Labelled { function label(); }
        enum Suit: string implements Labelled { case Hearts = 'H'; case Clubs = 'C'; const ALL = [self::Hearts];
            function label() { return array_map(fn ($suit) => $suit->name, [$this])[0]; } }
        class Card { function __construct(public Suit $suit = Suit::Clubs) {} }
        eval('class Made extends Card { static $n = 1; function n() { static $k = 0; return ++$k; } }
            function made() { return new class extends Made {}; }');
        class_alias('Made', 'Other'); class Last extends Other {}
        Suit::from('H'); Made::$n++; (new Last)->n(); made();""",
        """echo json_encode([Suit::from('H')->label(), Suit::tryFrom('x'), Suit::cases(), Suit::ALL,
            (new Other)->suit, Last::$n, (new Last)->n(), made() instanceof Other]);""",
        '["Hearts",null,["H","C"],["H"],"C",1,1,true]',
    ),
    "compiled files are linked in any order": (
        COMPILE + "if (class_exists('Child', false) || !function_exists('helper')) { echo 'wrong'; }",
        "echo json_encode([(new Child)->make() instanceof Base, helper(), Child::greet(),"
        "count(get_included_files())]);",
        '[true,1,"hi",1]',
        "class Child extends Base implements Maker { use Greets; function make(): Child { return $this; } }",
        "interface Maker { function make(): Base; } function helper() { return 1; }",
        "abstract class Base {} trait Greets { static function greet() { return 'hi'; } }",
    ),
    "an include runs what remains": (
        COMPILE,
        """class Late { const IS = 'late'; }
        echo json_encode([require __DIR__ . '/lib0.php', require __DIR__ . '/./lib1.php', include_once 'lib1.php',
            include __DIR__ . '/lib1.php', opcache_compile_file(__DIR__ . '/lib1.php'),
            opcache_is_script_cached(__DIR__ . '/lib1.php'), function_exists('maybe')]);""",
        '["late",2,true,2,true,true,true]',
        "class First {} $is = Waiting::IS; class Waiting extends Late {} class Third extends First {} return $is;",
        "function f() {} class A {} class B extends A implements Countable { function count(): int { return 2; } }"
        "if (!function_exists('maybe')) { function maybe() {} } return count(new B);",
    ),
    "functions declare later": (
        """function outer() { class Inner extends Given {} function inner() { return 5; } }
        function plain() { class Simple {} } function once() { function made() {} } once();""",
        """class Given {} $before = class_exists('Inner'); outer(); plain(); once();
        echo json_encode([$before, get_parent_class('Inner'), inner(), class_exists('Simple')]);""",
        '[false,"Given",5,true]',
    ),
    "a namespace hides a built-in function": (
        """namespace App; function strrev($text) { return 'ours'; }
        class User { static function run() { return [strrev('ab'), ucfirst('ab')]; } }""",
        """namespace App; echo json_encode([User::run(), strrev('x'), \\strrev('ab')]);""",
        '[["ours","Ab"],"ours","ba"]',
    ),
    "the script switches the cache off": (
        "ini_set('opcache.enable', 0); require __DIR__ . '/lib0.php'; opcache_compile_file(__DIR__ . '/lib1.php');",
        "echo json_encode([get_parent_class('Child'), require __DIR__ . '/lib0.php', ini_get('opcache.enable')]);",
        '["Base",7,"1"]',
        "class Base {} return 7;",
        "class Child extends Base {}",
    ),
    "superglobals are filled": (
        "function method() { return $_SERVER['REQUEST_METHOD']; }",
        "echo method();",
        "GET",
    ),
    "classes of the request extend preloaded ones": (
        """class Base { protected $n = 1; static function make() { return new static; }
            function n() { return $this->n; }
            function other() { return Other::name(); } }""",
        """class Own extends Base { protected $m = 0; protected $n = 2; }
        class Other { static function name() { return 'o'; } }
        echo json_encode([Base::make()->n(), Own::make()->n(), Own::make()->other()]);""",
        '[1,2,"o"]',
    ),
}

NEWER = {
    "8.3": (
        """class Typed { const string A = 'a' . self::B; const string B = 'b'; } class_alias('ArrayObject', 'Bag');
        function once() { static $made = new Bag([1]); $made[] = 2; return count($made); } once();""",
        "$name = 'A'; echo json_encode([Typed::{$name}, once(), new Bag instanceof ArrayObject]);",
        '["ab",2,true]',
    ),
    "8.4": (
        "trait Named { public string $name = 'a' { get => strtoupper($this->name); } }" + COMPILE,
        """$lazy = (new ReflectionClass('Child'))->newLazyGhost(fn () => null);
        echo json_encode([(new Child)->name, $lazy->size, (new Child)->make()->n]);""",
        '["A",3,4]',
        """class Child extends Base { use Named; public int $size { get => parent::$size::get() + 1; }
            function make() { return new class extends Base { public $n { get => 4; } }; } }""",
        "class Base { public int $size { get => 2; } }",
    ),
    "8.5": (
        """class Calls { const UP = strtoupper(...); const OWN = static function () { return 7; };
            public $f = self::twice(...); static function twice($n) { return 2 * $n; } }
        eval('class Made { const LOW = strtolower(...); }'); (Calls::UP)('a'); (Made::LOW)('A'); new Calls;""",
        "echo json_encode([(Calls::UP)('a'), (Calls::OWN)(), ((new Calls)->f)(2), (Made::LOW)('B')]);",
        '["A",7,4,"b"]',
    ),
}
CASES |= {f"what PHP {version} has added": case for version, case in NEWER.items() if version <= VERSION}

# As of 8.5.7.
FAULTS_OF_OPCACHE = {
    ("8.5", "what PHP 8.4 has added"): "recurses without end in a preloaded trait's property hook",
    ("8.5", "what PHP 8.5 has added"): "crashes while it preloads this script",
}


def preloading(folder, script, *libraries):
    for number, text in enumerate(libraries):
        write(folder / f"lib{number}.php", f"<?php {text}")
    return [*STRICT, f"opcache.preload={write(folder / 'preload.php', f'<?php {script}')}"]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("cache", "requests"), [(HEARTH, 6), (OPCACHE, 1)], ids=["hearth", "opcache"])
def test_requests_find_what_they_find_on_opcache(tmp_path, cache, requests, case):
    if cache is OPCACHE and (fault := FAULTS_OF_OPCACHE.get((VERSION, case))):
        pytest.skip(f"NOT RUN: OPcache on PHP {VERSION} {fault}")
    script, page, expected, *libraries = CASES[case]
    settings, page = preloading(tmp_path, script, *libraries), write(tmp_path / "page.php", f"<?php {page}")
    with fpm([*cache, *settings]) as server:
        assert [server.get(page) for _ in range(requests)] == [expected] * requests


def test_what_cannot_be_linked_gets_the_warnings_of_opcache(tmp_path):
    settings = preloading(
        tmp_path,
        COMPILE,
        "class A extends NoParent {} class B implements NoInterface {} class C { use NoTrait; } class D extends A {}",
        "class P { function m(): P {} } class Q extends P { function m(): Unknown {} }"
        "class R extends P { function m($a) {} }",
        "class P {} function f() { return new class extends NoParent {}; } final class F {} class G extends F {}",
    )
    listing = """$set = opcache_get_status(false)['preload_statistics'];
        sort($set['classes']); unset($set['memory_consumption']);"""
    page = write(tmp_path / "page.php", f"<?php {listing} echo json_encode($set);")
    ours = php([*HEARTH, *settings], page)
    assert ours.count("Can't preload") == 9
    # OPcache also lists the classes that it could not link.
    theirs = php([*OPCACHE, *settings], page)
    assert ours.partition('"classes"')[0] == theirs.partition('"classes"')[0]
    assert ours.partition('"classes"')[2] == ':["F","P"],"scripts"' + theirs.partition('"scripts"')[2]


def test_a_request_that_switches_the_cache_off_can_include_a_preloaded_file(tmp_path):
    settings = preloading(tmp_path, COMPILE, "class A {} return 1;")
    page = "<?php ini_set('opcache.enable', 0); echo require __DIR__ . '/lib0.php', require __DIR__ . '/other.php';"
    with fpm([*HEARTH, *settings, "opcache.validate_timestamps=0"]) as server:
        for number in (2, 33):
            write(tmp_path / "other.php", f"<?php return {number};")
            assert server.get(write(tmp_path / "page.php", page)) == f"1{number}"


def test_a_script_that_resets_the_cache_runs_once(tmp_path):
    with fpm([*HEARTH, *preloading(tmp_path, "opcache_reset();")]) as server:
        assert server.run("return hearth_status()['script_cache']['resets'];") == 0
        assert reset_and_settle(server)["runs"] == 2


def test_members_of_a_phar_are_preloaded(tmp_path):
    settings = [*extensions("phar"), "phar.readonly=0"]
    build = f"""$phar = new Phar('{tmp_path}/a.phar'); $phar['A.php'] = '<?php class A {{}} return 5;';
        $phar->setStub('<?php Phar::mapPhar("a"); return require "phar://a/A.php"; __HALT_COMPILER();');"""
    php(settings, "-r", build)
    page = write(tmp_path / "page.php", "<?php echo get_class(new A), require __DIR__ . '/a.phar';")
    with fpm([*HEARTH, *settings, *preloading(tmp_path, "require __DIR__ . '/a.phar';")]) as server:
        assert [server.get(page), server.get(page)] == ["A5", "A5"]


def test_a_debugger_sees_preloaded_code(tmp_path):
    script, page, expected, *_ = CASES["enums, eval and aliases"]
    settings = [*HEARTH, "zend_extension=xdebug", "xdebug.mode=develop", *preloading(tmp_path, script)]
    with fpm([*settings, "opcache.protect_memory=0"]) as server:
        assert [server.get(write(tmp_path / "page.php", f"<?php {page}")) for _ in range(2)] == [expected] * 2


def test_an_anonymous_class_is_linked_anew_in_each_request(tmp_path):
    settings = preloading(tmp_path, "function make() { return new class extends Given {}; }")
    page = write(tmp_path / "page.php", '<?php eval("class Given { const N = $_GET[n]; }"); echo make()::N;')
    with fpm([*HEARTH, *settings]) as server:
        assert [server.get(page, f"n={n}") for n in range(4)] == ["0", "1", "2", "3"]


def test_a_preloaded_file_that_changes_or_is_invalidated_is_not_declared_again(tmp_path):
    settings = preloading(tmp_path, COMPILE, "class A {} return 1;")
    page = write(tmp_path / "page.php", "<?php echo require __DIR__ . '/lib0.php';")
    with fpm([*HEARTH, *settings, "opcache.revalidate_freq=0"]) as server:
        assert server.get(page) == "1"
        write(tmp_path / "lib0.php", "<?php class A {} return 22;")
        assert server.get(page) == "1"
        assert server.run(f"return opcache_invalidate('{tmp_path}/lib0.php', true);")
        assert server.get(page) == "1"


@pytest.mark.parametrize(
    ("script", "told"),
    [
        ("throw new Exception('no config');", "Uncaught Exception: no config"),
        ("nonsense nonsense", "syntax error"),
        ("require 'absent.php';", "Failed opening required 'absent.php'"),
        ("exit;", "has failed: it has called exit"),
        ("ob_start(); throw new Exception('buffered');", "Uncaught Exception: buffered"),
        ("register_shutdown_function(fn () => print error_get_last()['line'] . ' is bad'); nope();", "1 is bad"),
        ("register_shutdown_function(fn () => throw new Exception); exit;", "has failed: it has called exit"),
        ("register_shutdown_function(fn () => eval('function f() { break; }'));", "'break' not in the"),
        ("posix_kill(getmypid(), 9);", "has failed: its process was killed by signal 9"),
    ],
)
def test_php_does_not_start_if_the_script_fails(tmp_path, script, told):
    settings = [*HEARTH, *extensions("posix"), *preloading(tmp_path, script)]
    done = subprocess.run(command(settings, "-r", "echo 'it ran';"), capture_output=True, text=True)
    assert done.returncode != 0 and told in done.stdout + done.stderr and "it ran" not in done.stdout


@pytest.mark.parametrize("ending", ["exit(3)", "throw new Exception('late')"])
@pytest.mark.parametrize(
    "hook",
    ["register_shutdown_function($end);", "$kept = new class { function __destruct() { $GLOBALS['end'](); } };"],
    ids=["shutdown function", "destructor"],
)
@pytest.mark.parametrize("cache", [HEARTH, OPCACHE], ids=["hearth", "opcache"])
def test_a_script_that_has_reached_its_end_counts_however_it_is_wound_down(tmp_path, cache, hook, ending):
    script = f"class Base {{}} {COMPILE} $end = function () {{ eval('class Last {{}}'); {ending}; }}; {hook}"
    settings = [*cache, *preloading(tmp_path, script, "class Child extends Base {}")]
    probe = command(settings, "-r", "echo json_encode([get_parent_class('Child'), new Last]);")
    done = subprocess.run(probe, capture_output=True, text=True)
    assert done.stdout.endswith('["Base",{}]')
    # Where OPcache runs the script in the command's own process, the command ends with the script's status.
    assert done.returncode == 0 or cache is OPCACHE


def test_warnings_are_displayed_as_start_up_errors_and_a_failure_is_never_silent(tmp_path):
    def run(script, *settings):
        settings = [*HEARTH, *preloading(tmp_path, script), "display_errors=1", "log_errors=0", *settings]
        done = subprocess.run(command(settings, "-r", "echo 'it ran';"), capture_output=True, text=True)
        return done.stdout, done.stderr

    assert run("echo $absent;", "display_startup_errors=0") == ("it ran", "")
    assert "Undefined variable $absent" in run("echo $absent;", "display_startup_errors=1")[0]
    for setting in ("display_errors=0", "display_startup_errors=0"):
        assert "has failed: Uncaught Error: Call to undefined function nope()" in run("nope();", setting)[1]


def test_a_set_that_does_not_fit_names_the_setting(tmp_path):
    script = (
        "for ($i = 0; $i < 200; $i++) { eval(\"function f$i() { return '$i\" . str_repeat('x', 99999) . \"'; }\"); }"
    )
    with pytest.raises(RuntimeError, match=r"does not fit\. Raise opcache\.memory_consumption"):
        php([*HEARTH, *preloading(tmp_path, script), "opcache.memory_consumption=8"], "-r", "")


def test_preloaded_code_works_without_the_engines_allocator_and_after_dl(tmp_path):
    script, page, expected, *_ = CASES["enums, eval and aliases"]
    page = write(tmp_path / "page.php", f"<?php extension_loaded('ctype') || dl('ctype'); {page}")
    settings = [*HEARTH, *preloading(tmp_path, script), "enable_dl=1"]
    assert php(settings, page, env={"USE_ZEND_ALLOC": "0"}) == expected


def test_ffi_is_for_preloaded_code_and_its_scopes_follow_a_reset(tmp_path):
    def header(declaration):
        write(tmp_path / "c.h", f'#define FFI_SCOPE "libc"\n{declaration}')

    script = "FFI::load(__DIR__ . '/c.h'); function libc() { return FFI::scope('libc'); }"
    settings = [*HEARTH, *extensions("ffi"), *preloading(tmp_path, script), "ffi.enable=preload"]
    header("typedef int number; number abs(number); enum { RELEASE = 1 };")
    with fpm(settings) as server:
        code = "return [libc()->abs(-3), libc()->RELEASE];"
        assert server.run(code) == server.run(code) == [3, 1]
        assert "ffi.enable" in server.run("try { FFI::scope('libc'); } catch (Error $e) { return $e->getMessage(); }")
        header("typedef short number; int abs(int); enum { RELEASE = 2 };")
        reset_and_settle(server)
        assert server.run(code) == [3, 2]


def test_symfony_serves_the_same_pages_preloaded():
    with symfony() as site:
        script = site.script.parents[1] / "config/preload.php"
        # What is deprecated is said when the script compiles it, and not in the page.
        settings = [*EXTENSIONS, *HEARTH, "error_reporting=E_ALL & ~E_DEPRECATED"]
        with (
            fpm([*settings, "opcache.enable=0"]) as plain,
            fpm([*settings, *STRICT, f"opcache.preload={script}"]) as server,
        ):
            assert preload_status(server)["classes"] > 300
            expected = [stable(site.visit(plain, uri)) for uri in site.uris]
            for _ in range(5):
                assert [stable(site.visit(server, uri)) for uri in site.uris] == expected
