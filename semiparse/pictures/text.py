"""A tree in box-drawing characters."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest

from semiparse.pictures.layout import Box, Drawable, aligned_words, lay_out, width_of
from semiparse.pictures.picture import padded

_JOINTS = {
    "ud": "│",
    "dr": "┌",
    "dl": "┐",
    "ur": "└",
    "ul": "┘",
    "dlr": "┬",
    "ulr": "┴",
    "udr": "├",
    "udl": "┤",
    "udlr": "┼",
    "lr": "─",
}
_UPSIDE_DOWN = str.maketrans("┌┐└┘┬┴", "└┘┌┐┴┬")
_WIDTH, _BETWEEN = 120, 5


def draw_text(*trees: Drawable) -> str:
    """Return the trees as text, one above the other. The two nodes of a synchronous rule have the same number."""
    links: dict[int | str, int] = {}
    return "\n\n".join(text_of_tree(tree, links) for tree in trees)


def text_of_tree(tree: Drawable, links: dict[int | str, int], origins: bool = False) -> str:
    """Return one tree as text. The arguments are those of `lay_out`."""
    return "\n".join(_lines(lay_out(tree, links, origins)[0]))


def text_of_pair(source: Drawable, target: Drawable) -> str:
    """Return the target's tree upside down below the source's, with a line for each pair of aligned words."""
    links: dict[int | str, int] = {}
    upper, lower = lay_out(source, links)[0], lay_out(target, links)[0]
    ends = sorted((first.x, second.x) for first, second in aligned_words(upper, lower))
    # The lines turn on even columns above and odd ones below, so that two of them never run along each other.
    ends = [(top - top % 2, bottom - 1 + bottom % 2 if bottom else 1) for top, bottom in ends]
    rows: list[dict[int, str]] = []
    for turn, (top, bottom) in enumerate(ends):
        arms = dict.fromkeys(range(min(top, bottom) + 1, max(top, bottom)), "lr")
        arms |= dict.fromkeys((*(x for x, _ in ends[turn + 1 :]), *(x for _, x in ends[:turn])), "ud")
        arms[top] = "u" + "d" * (arms.get(top) == "ud") + "lr"[top < bottom]
        arms[bottom] = "u" * (arms.get(bottom) == "ud") + "d" + "rl"[top < bottom]
        rows.append({x: _JOINTS[own] for x, own in arms.items()})
    flipped = [line.translate(_UPSIDE_DOWN) if n % 2 else line for n, line in enumerate(reversed(_lines(lower)))]
    return "\n".join([*_lines(upper), *(map(_joined, rows) if rows else [""]), *flipped])


def beside(blocks: Sequence[str]) -> str:
    """Return blocks of text side by side. Those that do not fit a wide terminal go on below."""
    bands: list[list[list[str]]] = []
    used = _WIDTH
    for block in blocks:
        width = max(map(width_of, lines := block.split("\n"))) + _BETWEEN
        if used + width > _WIDTH + _BETWEEN:
            bands.append([])
            used = 0
        bands[-1].append([" " * width, *(padded(line, width) for line in lines)])
        used += width

    def joined(band: list[list[str]]) -> str:
        rows = zip_longest(*(block[1:] for block in band))
        return "\n".join("".join(part or block[0] for part, block in zip(row, band)).rstrip() for row in rows)

    return "\n\n".join(map(joined, bands))


def _joined(row: dict[int, str]) -> str:
    return "".join(row.get(x, " ") for x in range(max(row, default=-1) + 1))


def _lines(boxes: list[Box]) -> list[str]:
    rows: list[dict[int, str]] = [{} for _ in range(2 * boxes[-1].level + 1)]  # from the bottom up
    for box in boxes:
        for child in box.children:
            for row in rows[2 * child.level + 1 : 2 * box.level - 1]:
                row[child.x] = "│"
    for box in boxes:
        stems = {child.x for child in box.children}
        low, high = min([box.x, *stems]), max([box.x, *stems])
        for x in range(low, high + 1) if stems else ():
            joint = _JOINTS["u" * (x == box.x) + "d" * (x in stems) + "l" * (x > low) + "r" * (x < high)]
            rows[2 * box.level - 1].setdefault(x, joint)  # a stem that only crosses stays whole
        rows[2 * box.level].update({box.left + n: "" if n else box.text for n in range(width_of(box.text))})
    return list(map(_joined, reversed(rows)))
