"""Checks that the Rust sources are layers. It prints each breach, and exits with 1 if there is one.

- Within any folder, the files and subfolders import each other without a circle.
- The folders of ORDER import only what stands before them.
- Methods are added to a type only in the folder that defines it, since a call of one needs no import.
- Only src/zend is compiled differently for a thread-safe PHP.

A name is followed through re-exports to the file that defines it. Inline test modules are not read.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CRATES = ["core/src", "src"]
# From the lowest layer up. docs/architecture.md has the picture.
ORDER = {
    "core/src": ["os", "code", "cache"],
    "core/src/cache": ["policy", "memory", "locks", "index", "loans", "table", "room", "ops", "file", "named"],
    "src": ["zend", "values", "user_cache", "api"],
}

Module = tuple[str, ...]
TEXT = re.compile(r"""//[^\n]*|/\*.*?\*/|r(#+)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
USE = re.compile(r"(\bpub(?:\([^)]*\))?\s+)?\buse\s+([^;<]+);")


def leaves(tree: str) -> Iterator[tuple[Module, str]]:
    """Each path of a `use`, and the name that it gets."""
    prefixes: list[Module] = [()]
    path: Module = ()
    alias = ""
    for token in [*re.findall(r"\bas\s+\w+|\w+|[{},*]", tree), ","]:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token in ",}":
            if path:
                whole = prefixes[-1] + (() if path == ("self",) else path)
                yield whole, alias or whole[-1]
            if token == "}":
                prefixes.pop()
        elif len(words := token.split()) == 2:
            alias = words[1]
            continue
        else:
            path += (token,)
            continue
        path, alias = (), ""


class Crate:
    def __init__(self, folder: Path) -> None:
        self.files: dict[Module, Path] = {}
        self.code: dict[Module, str] = {}
        for file in sorted(folder.rglob("*.rs")):
            parts = file.relative_to(folder).with_suffix("").parts
            module = parts[:-1] if parts[-1] in ("mod", "lib") else parts
            self.files[module] = file
            self.code[module] = TEXT.sub("", file.read_text()).split("#[cfg(test)]\nmod ")[0]
        self.uses = {
            module: [(path, name, bool(public)) for public, tree in USE.findall(code) for path, name in leaves(tree)]
            for module, code in self.code.items()
        }

    def defines(self, module: Module, name: str) -> bool:
        return re.search(rf"\b(?:struct|enum|trait|type|fn|const|static|mod)\s+{name}\b", self.code[module]) is not None

    def resolve(self, module: Module, path: Module, depth: int = 0) -> Module | None:
        """The file that defines what `path` names in `module`, or None if that is outside the crate."""
        if depth > 20:
            return None
        if not path or path[0] == "*":
            return module
        first, rest = path[0], path[1:]
        if first in ("crate", "super", "self"):
            start = {"crate": (), "super": module[:-1], "self": module}[first]
            return self.resolve(start, rest, depth + 1)
        if (*module, first) in self.files:
            return self.resolve((*module, first), rest, depth + 1)
        if self.defines(module, first):
            return module
        for source, name, _ in self.uses[module]:
            if name == first and source[0] != first:
                return self.resolve(module, source + rest, depth + 1)
        for source, name, public in self.uses[module]:
            glob = self.resolve(module, source, depth + 1) if name == "*" and public and depth else None
            if glob is not None and re.search(rf"\b{first}\b", self.code[glob]):
                return glob
        # What a macro exports or declares is found nowhere.
        return module if depth and module else None

    def imports(self, module: Module) -> Iterator[tuple[Module, str]]:
        """The files that `module` depends on, each with a path that shows it. Re-exporting is not depending."""
        paths = [path for path, _, public in self.uses[module] if not public]
        body = USE.sub("", self.code[module])
        paths += [tuple(path.split("::")) for path in re.findall(r"(?<![\w:])\w+(?:::\w+)+", body)]
        for path in paths:
            target = self.resolve(module, path)
            if target is not None and target != module:
                yield target, "::".join(path)

    def strays(self, module: Module) -> Iterator[str]:
        """The types of other folders to which `module` adds methods."""
        for path in re.findall(r"^impl(?:<[^>]*>)?\s+([\w:]+)(?:<[^>]*>)?\s*\{", self.code[module], re.MULTILINE):
            home = self.resolve(module, tuple(path.split("::")))
            if home is not None and not self.files[module].is_relative_to(self.files[home].parent):
                yield path


def breaches(root: Path, name: str) -> Iterator[str]:
    crate = Crate(root / name)
    # For each folder, which of its parts imports which, and one example.
    folders: dict[str, dict[str, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for module, file in crate.files.items():
        shown = file.relative_to(root)
        yield from (f"{shown} adds methods to {path}, of another folder" for path in crate.strays(module))
        if re.search(r"cfg!?\([^)]*\bthread_safe\b", crate.code[module]) and not shown.is_relative_to("src/zend"):
            yield f"{shown} uses cfg(thread_safe), which is for src/zend alone"
        for target, path in crate.imports(module):
            ours, theirs = shown.parts, crate.files[target].relative_to(root).parts
            fork = next(at for at, (one, other) in enumerate(zip(ours, theirs, strict=False)) if one != other)
            folders["/".join(ours[:fork])][ours[fork]].setdefault(theirs[fork], f"{shown} uses {path}")
    for folder, graph in folders.items():
        order = [part for layer in ORDER.get(folder, []) for part in (layer, f"{layer}.rs")]
        for at, lower in enumerate(order):
            yield from (f"{graph[lower][upper]}, of a higher layer" for upper in order[at:] if upper in graph[lower])
        while circle := find_circle(graph):
            yield "\n    ".join([f"a circle in {folder}:", *(graph[one][other] for one, other in pairwise(circle))])
            del graph[circle[0]][circle[1]]


def find_circle(graph: dict[str, dict[str, str]]) -> list[str]:
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


if __name__ == "__main__":
    found = [breach for name in CRATES for breach in breaches(ROOT, name)]
    print("\n".join(found) or "The layers hold.")
    sys.exit(bool(found))
