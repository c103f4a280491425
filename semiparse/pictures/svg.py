"""Trees as SVG."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from semiparse.pictures.layout import Box, Drawable, lay_out, width_of

_CELL, _LEVEL, _MARGIN = 8.6, 42, 16  # pixels, for a monospace font of 14


def draw_svg(trees: Iterable[Drawable]) -> str:
    """Side by side. The two nodes of a synchronous rule have the same number and colour."""
    links: dict[int, int] = {}
    layouts = [lay_out(tree, links) for tree in trees]
    top = max(boxes[-1].level for boxes, _ in layouts)
    start, paths, labels = float(_MARGIN), [], []

    def point(box: Box) -> tuple[float, float]:
        return start + (box.x + 0.5) * _CELL, _MARGIN + 12 + (top - box.level) * _LEVEL

    for boxes, crossing in layouts:
        for box in boxes:
            x, y = point(box)
            for to_x, to_y in map(point, box.children):
                bend = f"V{y + 17}H{to_x:.1f}" if crossing else f"L{to_x:.1f} {y + _LEVEL - 15}"
                paths.append(f"M{x:.1f} {y + 5}{bend}V{to_y - 15}")
            colour = "#1a4f8b" if box.is_word else f"hsl({box.link * 137 % 360},70%,33%)" if box.link else "#222"
            labels.append(f'<text x="{x:.1f}" y="{y}" fill="{colour}">{escape(box.text)}</text>')
        start += (max(box.left + width_of(box.text) for box in boxes) + 5) * _CELL
    width, height = round(start - 5 * _CELL + _MARGIN), 2 * _MARGIN + 16 + top * _LEVEL
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="14" text-anchor="middle">\n'
        f'<rect width="{width}" height="{height}" fill="white"/>\n'
        f'<path d="{"".join(paths)}" fill="none" stroke="#777"/>\n' + "\n".join(labels) + "\n</svg>\n"
    )
