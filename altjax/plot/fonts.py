"""Fonts for a user's text in scripts that Matplotlib's own font lacks."""

import functools

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text

from altjax.errors import warn


def cover(ax: Axes) -> None:
    """Give each text a fallback font that has its characters, or say that there is none."""
    lacking = set()
    for text in ax.findobj(Text):
        if text.get_text().isascii():
            continue
        own = font_manager.findfont(text.get_fontproperties())
        missing = {each for each in text.get_text() if each.isprintable() and not _has(own, each)}
        families = {each: _family_with(each) for each in missing}
        text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, set(families.values())))])
        lacking |= {each for each, family in families.items() if family is None}
    if lacking:
        warn(
            f"No installed font has {''.join(sorted(lacking)[:10])!r}, so the plot shows boxes in "
            "their place. Install one, such as Noto Sans CJK, and clear Matplotlib's font cache."
        )


def _has(path: str, character: str) -> bool:
    try:
        return font_manager.get_font(path).get_char_index(ord(character)) != 0
    except (OSError, RuntimeError):
        return False


@functools.cache
def _family_with(character: str) -> str | None:
    installed = font_manager.fontManager.ttflist
    # The font of last resort has a box for everything.
    fonts = (each for each in installed if "last resort" not in each.name.lower())
    return next((each.name for each in fonts if _has(each.fname, character)), None)
