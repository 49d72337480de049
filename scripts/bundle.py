"""Builds bin/hearth and web/apc.php, each one file to copy, from their parts in tools/.

A program is every PHP file of its folders: a folder's own files by name, then its subfolders, and main.php last. So an
interface goes in a folder above the classes that implement it, and only main.php does anything but declare. The opening
comment of main.php heads the program. `file_get_contents(__DIR__ . '/NAME')` is replaced by the text of that file.
"""

import argparse
import re
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PARTS = ROOT / "tools"

OPENING = re.compile(r"<\?php\n\n(/\*\*.*?\*/\n\n)?declare\(strict_types=1\);\n\n(?=namespace )", re.S)
EMBEDDED = re.compile(r"file_get_contents\(__DIR__ \. '/([\w./-]+)'\)")


@dataclass(frozen=True)
class Program:
    path: str
    folders: tuple[str, ...]  # the last has its main.php
    first_line: str = ""


PROGRAMS = [
    Program("bin/hearth", ("checks", "command"), "#!/usr/bin/env php\n"),
    Program("web/apc.php", ("checks", "page")),
]


def parts_in(folder: Path) -> list[Path]:
    return sorted(folder.rglob("*.php"), key=lambda part: (part.name == "main.php", part.parent.parts, part.name))


def literal(text: str) -> str:
    """A nowdoc of exactly this text."""
    marker = "EMBEDDED"
    while marker in text:
        marker += "_"
    return f"<<<'{marker}'\n{text}\n{marker}"


def read(part: Path) -> tuple[str, str]:
    """Its opening comment, and all from its namespace on."""
    text = part.read_text()
    opening = OPENING.match(text)
    if not opening:
        sys.exit(f"{part} must open with <?php, a comment if any, declare(strict_types=1) and a namespace")
    code = EMBEDDED.sub(lambda call: literal((part.parent / call[1]).read_text()), text[opening.end() :])
    return opening[1] or "", code


def build(program: Program) -> str:
    *others, (heading, main) = (read(part) for folder in program.folders for part in parts_in(PARTS / folder))
    sources = " and ".join(f"tools/{folder}" for folder in program.folders)
    notice = f"// `make bundle` builds this file from {sources}. Make changes there.\n\n"
    start = f"{program.first_line}<?php\n\n{heading}{notice}declare(strict_types=1);\n"
    return "\n".join([start, *(comment + code for comment, code in others), main])


def main() -> None:
    parser = argparse.ArgumentParser(description="Builds bin/hearth and web/apc.php from their parts in tools/.")
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a file is out of date")
    parser.add_argument("file", nargs="?", choices=[program.path for program in PROGRAMS], help="only this one")
    options = parser.parse_args()
    for program in (program for program in PROGRAMS if options.file in (None, program.path)):
        file, text = ROOT / program.path, build(program)
        if file.read_text() == text:
            continue
        if options.check:
            sys.exit(f"{program.path} is not what its parts in tools/ give. Edit those, and run `make bundle`")
        file.write_text(text)


if __name__ == "__main__":
    main()
