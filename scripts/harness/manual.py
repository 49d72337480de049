"""Reading the manual, so that tests can run what it says."""

import re
from dataclasses import dataclass

from harness.php import ROOT, VERSION


@dataclass
class Block:
    """A fenced block. One that shows a file, or lines to add to it, names the file in a comment on its first line."""

    language: str
    text: str

    @property
    def file(self) -> str | None:
        named = re.match(r"(?:#|;|//) (\S*[./]\S+)\n", self.text)
        return named[1] if named else None


def section(page: str, heading: str = "") -> str:
    """The text under a heading, or before the first one, for the PHP under test."""
    parts = re.split(r"^## (.*)\n", (ROOT / page).read_text(), flags=re.M)
    text = dict(zip(["", *parts[1::2]], parts[::2], strict=True))[heading]
    return re.sub(r"(?<=php)(/?)8\.2", rf"\g<1>{VERSION}", text)


def blocks(page: str, heading: str = "") -> list[Block]:
    return [Block(*found) for found in re.findall(r"^```(\w*)\n(.*?)^```", section(page, heading), re.M | re.S)]
