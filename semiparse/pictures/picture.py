"""What all pictures share: each prints in a terminal, shows itself in a notebook, and gives its SVG."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from html import escape

from semiparse.pictures.layout import printable, width_of

CELL, LINE, MARGIN = 8.6, 19, 16
"""The width of a character, the height of a line and the margin, in pixels, for a monospace font of 14."""
INK, WORD_INK, FAINT = "#222", "#1a4f8b", "#777"


@dataclass(frozen=True, repr=False)
class Picture:
    """A drawing in two forms: `text` for a terminal, which `print` shows, and `image`, an SVG document."""

    text: str
    image: str

    def __repr__(self) -> str:
        return self.text

    def svg(self) -> str:
        """Return the picture as an SVG document."""
        return self.image

    _repr_svg_ = svg


class Pictured:
    """A base for results that show themselves. A subclass defines `picture`."""

    def picture(self) -> Picture:
        """Return the drawing."""
        raise NotImplementedError

    def draw(self) -> str:
        """Return the drawing for a terminal."""
        return self.picture().text

    def svg(self) -> str:
        """Return the drawing as an SVG document."""
        return self.picture().image

    def __str__(self) -> str:
        return self.draw()

    def _repr_svg_(self) -> str:
        return self.svg()


def svg_text(text: str, x: float, y: float, colour: str = INK, anchor: str = "middle", size: int = 14) -> str:
    """Return an SVG element that shows `text` as it stands, whatever markup it holds."""
    style = f' text-anchor="{anchor}"' * (anchor != "middle") + f' font-size="{size}"' * (size != 14)
    return f'<text x="{x:.1f}" y="{y:g}" fill="{colour}"{style}>{escape(printable(text))}</text>'


def svg_lines(paths: Iterable[str], colour: str = FAINT, dashed: bool = False) -> str:
    """Return an SVG element that draws some pieces of a path."""
    dashes = ' stroke-dasharray="5 3"' * dashed
    return f'<path d="{"".join(paths)}" fill="none" stroke="{colour}"{dashes}/>'


def svg_document(width: float, height: float, elements: Iterable[str], notes: Iterable[str] = ()) -> str:
    """Return a document with `elements` on white, and each of `notes` on a line below them."""
    elements = list(elements)
    for note in notes:
        elements.append(svg_text(note, MARGIN, height + 4, FAINT, "start"))
        width, height = max(width, 2 * MARGIN + CELL * width_of(printable(note))), height + LINE
    size = f'width="{width:.0f}" height="{height:.0f}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width:.0f} {height:.0f}" '
        'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="14" text-anchor="middle">\n'
        f'<rect {size} fill="white"/>\n' + "\n".join(elements) + "\n</svg>\n"
    )


def padded(text: str, width: int) -> str:
    """Return the text with spaces after it, so that it fills `width` cells of a terminal."""
    return text + " " * (width - (width_of(text) if text else 0))


def shown_weight(value: object) -> str:
    """Return a semiring's value in a few characters."""
    text = f"{value:.3g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 24 else text[:23] + "…"


def shown_label(label: str | tuple[str, ...]) -> str:
    """Return a nonterminal's name. If its tapes have different names, they stand with a slash between."""
    return label if isinstance(label, str) else "/".join(dict.fromkeys(label))


def shown_item(item: tuple[object, ...]) -> str:
    """Return an item as a rule would write it, such as phrase(NP, 0, 2). An argument may be a nested term."""
    name, *arguments = item
    written = (shown_item(part) if isinstance(part, tuple) and part else str(part) for part in arguments)
    return f"{name}({', '.join(written)})" if arguments else str(name)
