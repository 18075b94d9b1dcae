"""Users' text in a figure: never read as mathematics, and set in a font that has its letters."""

import re
import textwrap
from functools import lru_cache
from typing import Any

from matplotlib import font_manager, rcParams

GLUE = "\0"
LAST_RESORT = "Last Resort"  # Matplotlib's own font of placeholders, which has every letter.


def printable(text: str) -> str:
    """Control characters have no glyph, and an SVG file cannot hold them."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def wrapped(text: str, width: int, most_lines: int = 3) -> str:
    """A rule breaks between its conditions, where each has room on a line."""
    parts = re.split("(?= and )", printable(text))
    if most_lines > 1 and all(len(part) <= width for part in parts):
        parts = [part[:1] + part[1:].replace(" ", GLUE) for part in parts]
    lines = textwrap.fill(
        "".join(parts), width, max_lines=most_lines, placeholder=" \u2026", break_on_hyphens=False
    )
    return lines.replace(GLUE, " ")


def literal(*texts: str) -> dict[str, Any]:
    """The properties with which Matplotlib draws these texts as they are."""
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    usual = font_manager.findfont(font_manager.FontProperties())
    letters = {ord(letter) for text in texts for letter in text if not letter.isascii()}
    families = []
    for letter in sorted(letters):
        if not _has(usual, letter) and (family := _family_with(letter)):
            families.append(family)
    if families:
        properties["fontfamily"] = [*rcParams["font.family"], *dict.fromkeys(families)]
    return properties


def _has(path: str, letter: int) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(letter))
    except (OSError, RuntimeError):  # Matplotlib's list of fonts can outlive a font.
        return False


@lru_cache(maxsize=4096)
def _family_with(letter: int) -> str | None:
    regular = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight == 400 and not font.name.startswith(LAST_RESORT)
    ]
    regular.sort(key=lambda font: ("Sans" not in font.name, font.name))
    return next((font.name for font in regular if _has(font.fname, letter)), None)
