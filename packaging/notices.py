"""Prints Hearth's licence, and then the notices of the crates that are linked into the library."""

import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RULE = "=" * 80


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked"], cwd=ROOT, text=True)


tree = cargo("tree", "--edges=normal,no-proc-macro", "--prefix=none")
linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
host = cargo("--version", "--verbose").partition("host: ")[2].split()[0]
metadata = cargo("metadata", "--format-version=1", f"--filter-platform={host}")

# Many crates have the very same text, which is printed once.
holders: dict[str, list[str]] = defaultdict(list)
for crate in json.loads(metadata)["packages"]:
    if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
        files = sorted(Path(crate["manifest_path"]).parent.iterdir())
        notices = [file for file in files if file.name.upper().startswith(("LICEN", "COPY", "NOTICE", "UNLICENSE"))]
        if not crate["license"]:
            sys.exit(f"notices.py: {crate['name']} names no licence")
        texts = [file.read_text().strip() for file in notices] or ["The crate carries no text of its licence."]
        for text in texts:
            holders[text].append(f"{crate['name']} {crate['version']} ({crate['license']})")

print((ROOT / "LICENSE").read_text())
print(f"{RULE}\nThe library also holds Rust's standard library (MIT OR Apache-2.0), and these crates.")
for text, crates in holders.items():
    print(RULE, *crates, "", text, sep="\n")
