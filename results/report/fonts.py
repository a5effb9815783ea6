"""Users' text in a figure: never a formula, and never a row of boxes."""

import functools
import re
from typing import Any

from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.text import Text

_USUAL = "DejaVu Sans"
_CODE_POINT = re.compile(r"⟨U\+([0-9A-F]{4,5})⟩")


@functools.cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@functools.cache
def _family_with(letter: str) -> str | None:
    fonts = [
        font for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight in (400, "normal")
    ]
    fonts.sort(key=lambda font: (font.name != _USUAL, "Sans" not in font.name, font.name))
    usable = (font for font in fonts if not font.name.startswith(("Last Resort", "cm", "STIXNon")))
    return next((font.name for font in usable if ord(letter) in _letters(font.fname)), None)


def literal(text: Any) -> str:
    """A letter that no installed font has is written as its code point."""
    letters = (each if " " <= each <= "~" or _family_with(each) else f"⟨U+{ord(each):04X}⟩" for each in str(text))
    return "".join(letters).replace("$", r"\$")


def as_written(text: str) -> str:
    """The reverse of `literal`, for a page, which has the reader's fonts."""
    return _CODE_POINT.sub(lambda found: chr(int(found[1], 16)), text.replace(r"\$", "$"))


def choose_fonts(figure: Figure) -> None:
    texts: Any = figure.findobj(Text)
    for text in texts:
        if others := {_family_with(each) for each in text.get_text() if not each.isascii()} - {_USUAL, None}:
            text.set_fontfamily([_USUAL, *sorted(map(str, others))])
