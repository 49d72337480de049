"""Debian's packages, downloaded into target/ through package lists of their own. Nothing is installed."""

import hashlib
import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from harness.php import ROOT


def private_lists(folder: Path, kind: str, release: str | None = None) -> list[str]:
    """The options for apt to see the `deb` or `deb-src` lists of this machine's mirrors, for `release` or its own."""
    (folder / "lists/partial").mkdir(parents=True, exist_ok=True)
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI) $(RELEASE)", "Origin: Debian", "Created-By: Packages"]
    sources = sorted(set(subprocess.check_output(query, text=True).splitlines()))
    if release:
        # What follows a hyphen stays, as in trixie-security.
        sources = sorted({re.sub(r" \w+", f" {release}", source) for source in sources})
    (folder / "sources.list").write_text("".join(f"{kind} {source} main\n" for source in sources))
    options = [f"-oDir::Etc::SourceList={folder}/sources.list", f"-oDir::State::Lists={folder}/lists"]
    options += ["-oDir::Etc::SourceParts=-", "-oDir::Cache::pkgcache=", "-oDir::Cache::srcpkgcache="]
    apt_get([*options, "update"], folder)
    return options


def apt_get(arguments: Sequence[str], folder: Path) -> None:
    done = subprocess.run(["apt-get", *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sources = (folder / "sources.list").read_text() or "no mirror, for apt knows none of Debian's\n"
        raise RuntimeError(f"NOT RUN: Debian's packages could not be had from\n{sources}{done.stderr}")


def unpacked(packages: Sequence[str], release: str) -> Path:
    """A folder that stands for /, with the files of these packages. It is kept between runs."""
    digest = hashlib.sha256(" ".join(packages).encode()).hexdigest()[:8]
    root = ROOT / f"target/unpacked/{release}-{digest}"
    if not root.is_dir():
        root.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=root.parent) as name:
            work = Path(name)
            # Or apt would take what this machine has installed, from another release, for the newest version.
            options = [*private_lists(work, "deb", release), "-oDir::State::Status=/dev/null"]
            apt_get([*options, "download", *packages], work)
            for package in work.glob("*.deb"):
                subprocess.run(["dpkg-deb", "--extract", package, work / "root"], check=True)
            # Another run may have got there first.
            if not root.is_dir():
                (work / "root").rename(root)
    return root


def unpacked_source(package: str) -> Path | None:
    """The newest version that this machine's Debian sources serve, if any, with its archives in the folder above."""
    folder = ROOT / "target/sources" / package
    if (folder / "source").is_dir():
        return folder / "source"
    apt = private_lists(folder, "deb-src")
    listing = subprocess.check_output(["apt-cache", *apt, "showsrc", package], text=True)
    for version in sorted(re.findall(r"^Version: (\S+)", listing, re.M), reverse=True):
        download = ["apt-get", *apt, "source", "-d", f"{package}={version}"]
        if subprocess.run(download, cwd=folder, capture_output=True).returncode == 0:
            unpack = ["dpkg-source", "-x", *map(str, folder.glob(f"*_{version}.dsc")), "source"]
            subprocess.run(unpack, cwd=folder, check=True, capture_output=True)
            return folder / "source"
    return None
