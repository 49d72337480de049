"""A text that a worker has decoded before gives what plain PHP gives, whatever was done to the earlier results."""

import json
import random

import pytest

from harness.fpm import fpm
from harness.php import HAS_OWN_OPCACHE, HEARTH, write

STATUS = "return hearth_status()['warm_start'];"
MANIFEST = '{"name":"a long value","only_here":[1,2.5,null,true,"x","",[],{}],"7":{"":{"2":"\\u00e9\\u0000","5":[0]}}}'
BIG = "[123456789012345678901234567890]"
# Each runs after the worker has made models of both texts, which are in $text and $big.
AFTERWARDS = {
    "objects": "var_dump(json_decode($text), json_decode($text, false), json_decode($text, null));",
    "other flags": "var_dump(json_decode($big, true, 512, JSON_BIGINT_AS_STRING), json_decode($big, true, 512, 0));",
    "too deep": "var_dump(json_decode($text, true, 2, 0), json_last_error_msg());",
    "no depth": "json_decode($text, true, 0, 0);",
    "a depth to convert": "var_dump(json_decode($text, true, '2', 0), json_decode($text, 1, 512.0, 0));",
    "too many arguments": "json_decode($text, true, 512, 0, 0);",
    "an unknown argument": "json_decode($text, true, 512, 0, other: 1);",
    "named arguments": "var_dump(json_decode(flags: 0, associative: true, json: $text));",
    "no arguments": "json_decode();",
    "a call by the engine": "var_dump(array_map(json_decode(...), [$text], [true], [512], [0]));",
    "an earlier error": "json_decode('{'); json_decode($text, true, 512, 0); echo json_last_error();",
    "an earlier error that stays": "for ($i = 0; $i < 3; $i++) { json_decode('{');"
    " json_decode($text, true, 512, JSON_THROW_ON_ERROR); echo json_last_error(); }",
    "a bad text": "for ($i = 0; $i < 3; $i++) var_dump(json_decode($text . '}', true), json_last_error());",
    "a bad text that throws": "for ($i = 0; $i < 3; $i++) try { json_decode('[1,', true, 9, JSON_THROW_ON_ERROR); }"
    " catch (JsonException $e) { echo $e; }",
    "changes": "$a = json_decode($text, true, 512, 0); $a[] = $a['only_here'][] = 1; $a['name'][0] = 'A'; end($a);"
    " $a['name'] .= 'more'; unset($a[7]['']); $a[\"n$big\"] = $a; ksort($a); var_dump($a);",
    "growth": "$a = json_decode($text, true, 512, 0); for ($i = 0; $i < 99; $i++) $a[\"k$i\"] = $a['only_here'][] = $i;"
    " var_dump($a);",
    "a write by native code": "try { unserialize('i:1;', ['allowed_classes' => json_decode($big, true, 512, 0)]); }"
    " catch (TypeError) {}",
    "a reset": "$a = json_decode($text, true, 512, 0); function_exists('opcache_reset') && opcache_reset();"
    " var_dump($a);",
    "no memory": "ini_set('display_errors', 0); ini_set('memory_limit', '4M');"
    " while (true) $all = [$all ?? 0, json_decode($text, true, 512, 0)];",
}
USUAL = "var_dump(json_decode($text, true, 512, 0), json_decode($big, true, 512, 0));"


@pytest.fixture(scope="module")
def plain():
    with fpm(["opcache.enable=0"] * HAS_OWN_OPCACHE) as server:
        yield server


@pytest.fixture
def script(tmp_path):
    return write(tmp_path / "index.php", "<?php ['TEXT' => $text, 'BIG' => $big] = $_SERVER; eval($_SERVER['CODE']);")


def ask(server, script, code, text=MANIFEST):
    return server.request(script, CODE=code, TEXT=text, BIG=BIG)


def reuses(server, script, code, text=MANIFEST):
    """The one answer of several requests, and how many copies the last of them got."""
    answers = {ask(server, script, code, text) for _ in range(3)}
    before = server.run(STATUS)["json_reused"]
    answers.add(ask(server, script, code, text))
    assert len(answers) == 1
    return answers.pop(), server.run(STATUS)["json_reused"] - before


def test_other_calls_and_changes_to_a_result_are_as_in_plain_php(script, plain):
    usual = ask(plain, script, USUAL)
    with fpm([*HEARTH, "opcache.protect_memory=1"]) as server:
        worker = server.run("return getmypid();")
        for what, code in AFTERWARDS.items():
            assert reuses(server, script, USUAL) == (usual, 2), what
            assert ask(server, script, code + USUAL) == ask(plain, script, code + USUAL), what
        assert (reuses(server, script, USUAL), server.run("return getmypid();")) == ((usual, 2), worker)


def document(chance, depth):
    word = chance.choice(["", "a", "0", "-1", "007", "name", "length", "TEXT", "é" * 40, f"w{chance.random()}"])
    size = chance.choice([0, 1, 2, 8, 9, 17]) if depth > 1 else chance.randrange(3)
    if depth and chance.random() < 0.5:
        items = [document(chance, depth - 1) for _ in range(size)]
        return items if chance.random() < 0.5 else {str(document(chance, 0)): item for item in items}
    return chance.choice([word, word, None, True, False, -0.0, 1e300, chance.randrange(-2, 12), 2**63 - 1])


def test_random_documents_are_as_in_plain_php(script, plain):
    code = "$a = json_decode($text, true); var_dump($a); $a[] = $a['name'] = 1; echo serialize($a);"
    chance = random.Random(1)
    with fpm(HEARTH) as server:
        for _ in range(60):
            text = json.dumps([document(chance, 3) for _ in range(4)])
            assert reuses(server, script, code, text) == (ask(plain, script, code, text), 1), text


@pytest.mark.parametrize("text", ["7", '"text"', "[]", "[" * 100 + "1" + "]" * 100])
def test_a_scalar_or_a_deep_text_is_left_to_php(script, plain, text):
    code = "var_dump(json_decode($text, true));"
    with fpm(HEARTH) as server:
        assert reuses(server, script, code, text) == (ask(plain, script, code, text), 0)


def test_keys_that_scripts_have_do_not_outlive_their_generation(script, plain, tmp_path):
    named = write(tmp_path / "named.php", "<?php return 'only_here';")
    with fpm(HEARTH) as server:
        for _ in range(20):
            assert reuses(server, script, f"require '{named}'; {USUAL}") == (ask(plain, script, USUAL), 2)
            server.run("opcache_reset();")
            assert ask(server, script, USUAL) == ask(plain, script, USUAL)


@pytest.mark.parametrize("settings", [["hearth.warm_start=0"], ["zend_extension=xdebug", "xdebug.mode=develop"]])
def test_it_steps_aside_when_switched_off_or_beside_a_profiler(script, settings):
    with fpm([*HEARTH, *settings]) as server:
        (status, _), copies = reuses(server, script, USUAL)
        assert (status, copies) == (200, 0)


def test_a_disabled_function_stays_disabled(script):
    with fpm([*HEARTH, "disable_functions=json_decode"]) as server:
        assert "undefined function json_decode" in ask(server, script, USUAL)[1]


def test_its_memory_is_bounded_and_new_texts_get_their_turn():
    code = "for ($i = 0; $i < 20; $i++) {{ $t = json_encode(['k{0}-' . $i => range($i, 200), str_repeat('x', 999)]);"
    code += " json_decode($t, true); json_decode($t, true); json_decode($t, true); }}" + STATUS
    with fpm(HEARTH) as server:
        seen = [server.run(code.format(number)) for number in range(520)]
    assert 900_000 < max(status["text_bytes"] for status in seen) < 1_100_000
    assert seen[100]["json_reused"] == seen[500]["json_reused"] < seen[-1]["json_reused"]
