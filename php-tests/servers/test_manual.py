"""Holds the ini file, the stubs and the manual to what the extension registers."""

import json
import re

from harness.php import HEARTH, ROOT, php

MANUAL = (ROOT / "docs/settings.md").read_text()
SIGNATURES = """foreach (preg_grep('/^hearth_/', array_merge(...array_values(get_defined_functions()))) as $name) {
    $function = new ReflectionFunction($name);
    $describe = fn ($p) => [$p->name, (string) $p->getType(), $p->isOptional() ? [$p->getDefaultValue()] : []];
    $found[$name] = [array_map($describe, $function->getParameters()), (string) $function->getReturnType()];
} echo json_encode($found);"""


def registered():
    """Each setting's default, and whether a script can change it."""
    found = json.loads(php(HEARTH, "-r", "echo json_encode(ini_get_all());"))
    found["apc.enable_cli"]["global_value"] = "0"  # the harness sets it
    ours = {name: entry for name, entry in found.items() if re.match(r"(hearth|apc|opcache)\.", name)}
    return {name: (entry["global_value"] or "", bool(entry["access"] & 1)) for name, entry in ours.items()}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_manual_gives_every_setting_with_its_default():
    rows = re.findall(r"^\| `(\S+)` \| (?:`(.*?)` )?\| (php.ini|pool|anywhere) \| (?!From PHP)", MANUAL, re.M)
    assert {name: (default, place == "anywhere") for name, default, place in rows} == registered()


def test_the_ini_file_gives_hearths_settings_with_their_defaults():
    given, defaults = dict(re.findall(r"^;([\w.]+)=(.*)$", (ROOT / "ini/hearth.ini").read_text(), re.M)), registered()
    assert given == {name: defaults[name][0] for name in defaults if name.startswith("hearth.") or name in given}


def test_the_stubs_have_the_real_signatures():
    stubs = php([], "-r", f"require '{ROOT}/stubs/hearth.php'; {SIGNATURES}")
    assert json.loads(stubs) == json.loads(php(HEARTH, "-r", SIGNATURES))


def test_the_manual_names_every_function_and_figure():
    page = (ROOT / "docs/api.md").read_text()
    status = json.loads(php([*HEARTH, "opcache.enable_cli=1"], "-r", "echo json_encode(hearth_status());"))
    names = [*json.loads(php(HEARTH, "-r", SIGNATURES)), *status["user_cache"], *status["script_cache"]]
    assert [name for name in names if not re.search(f"`{name}[`(]", page)] == []


def test_the_readme_lists_every_page_and_no_link_dangles():
    pages = list(ROOT.glob("docs/*.md"))
    assert [page.name for page in pages if f"(docs/{page.name})" not in (ROOT / "README.md").read_text()] == []
    for page in [ROOT / "README.md", *pages]:
        for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists() and (not anchor or anchor in anchors(linked)), f"{page.name}: {target}#{anchor}"
